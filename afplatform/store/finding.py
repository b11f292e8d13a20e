"""Finding an ingest's files on the workers, with the result that ``discover`` gives in one process.

A task looks at some thousands of names and hands back the rest as further tasks. A larger folder is cut into
slices. Where the order of work would matter, it is done again by one task: for a folder in which a header names
a file of another slice, and for a search that reaches a folder by two ways.
"""

import itertools
import os
import pickle
import zlib
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

from afplatform.cluster.pool import Cluster
from afplatform.formats import Discovery, ReadOptions, Rejection
from afplatform.formats.discovery import Identity, Search, folders_and_files, identity_of, in_order
from afplatform.formats.files import File
from afplatform.formats.triage import split_extension
from afplatform.store.catalogue import Catalogue, Packed, pack, text_keys
from afplatform.store.columnar import repeated

TASK_NAMES = 10_000
_INGEST_S_PER_NAME = 5e-4


class _Step(NamedTuple):
    """Something to do in a folder under ``root``. ``above`` are the folders that led to it."""

    kind: Literal["folder", "unsliced", "slice", "named", "walk"]
    root: str
    path: str
    prefix: str = ""
    above: tuple[Identity, ...] = ()
    names: Sequence[str] = ()


class _Task(NamedTuple):
    """Steps that the driver passes on unread. ``sliced`` is the step that would do a slice's whole folder."""

    steps: bytes
    expected_names: int
    sliced: _Step | None = None

    @classmethod
    def of(cls, steps: Sequence[_Step], expected_names: int = 0, sliced: _Step | None = None) -> "_Task":
        return cls(zlib.compress(pickle.dumps(steps), 1), expected_names, sliced)


@dataclass
class _Findings:
    """``entered`` has a key for each folder, and ``links`` one for the folder that each leads to."""

    packed: list[Packed] = field(default_factory=list)
    rejected: list[Rejection] = field(default_factory=list)
    ignored: list[str] = field(default_factory=list)
    further: list[_Task] = field(default_factory=list)
    entered: np.ndarray = field(default_factory=lambda: text_keys([]))
    links: list[tuple[int, _Step]] = field(default_factory=list)
    names: int = 0
    entangled: bool = False


def find_sources(
    paths: Sequence[str | Path], options: ReadOptions, cluster: Cluster, skip: Collection[str] = ()
) -> Catalogue:
    """Every record in or under ``paths``, but for the files at the locations ``skip``."""
    folders, named = folders_and_files(paths)
    for path in paths:
        cluster.require_visible(os.path.abspath(path if os.path.exists(path) else f"{path}.hea"))
    files = [_Step("named", "", folder, names=names) for folder, names in named.items()]
    shared = options, frozenset(skip), TASK_NAMES
    found = _search([*files, *(_Step("folder", root, root) for root in folders)], shared, cluster)
    if found is None:
        found = _search([*files, *(_Step("walk", root, root) for root in folders)], shared, cluster) or []

    others = in_order(
        [], (e for own in found for e in own.rejected), (p for own in found for p in own.ignored)
    )
    packed = sorted((p for own in found for p in own.packed), key=lambda p: p[1]["record"][0].as_py())
    catalogue = Catalogue.of(others, options).extended(packed)
    # Within a parcel, files that share an id are in order already.
    shared_ids = catalogue.table[repeated(catalogue.table["record"])]
    apart = shared_ids[shared_ids.groupby("record")["parcel"].transform("nunique") > 1]
    again = pack(in_order(catalogue.sources(apart), [], []).sources, options)
    return catalogue.without(catalogue.table.index.isin(apart.index)).extended(again)


_Shared = tuple[ReadOptions, frozenset[str], int]


def _search(steps: list[_Step], shared: _Shared, cluster: Cluster) -> list[_Findings] | None:
    """None if a folder was reached twice. Links wait until all else is done, as in ``Search.walk``."""
    tasks, links = [_Task.of(steps)] if steps else [], list[tuple[int, _Step]]()
    found: dict[_Step | None, list[_Findings]] = defaultdict(list)
    entered, names = text_keys([]), 0
    while tasks:
        # Workers that the ingest will need anyway may as well start now.
        cost_s = _INGEST_S_PER_NAME * (names + sum(task.expected_names for task in tasks))
        done = dict(cluster.map_all(_find, shared, tasks, label="find", cost_s=cost_s))
        results, tasks = [(task, done[task]) for task in tasks], []
        for task, own in results:
            found[task.sliced].append(own)
            tasks, links, names = tasks + own.further, links + own.links, names + own.names
            own.further, own.links = [], []
        entered = np.concatenate([entered, *(own.entered for _, own in results)])
        if len(np.unique(entered)) < len(entered):
            return None
        for whole in dict.fromkeys(task.sliced for task, own in results if task.sliced and own.entangled):
            del found[whole]
            tasks.append(_Task.of([whole]))
        if links and not tasks:
            new = ~np.isin([key for key, _ in links], entered)
            unseen, links = [step for _, step in itertools.compress(links, new)], []
            tasks = [_Task.of(unseen)] if unseen else []
    return [own for of_folder in found.values() for own in of_folder]


def _find(shared: _Shared, task: _Task) -> _Findings:
    options, skip, budget = shared
    pending: list[_Step] = pickle.loads(zlib.decompress(task.steps))
    search, own, entered, work, steps = Search(), _Findings(), [], 0, 0
    while pending and work < budget:
        step, steps = pending.pop(), steps + 1
        names = list(step.names)
        if step.kind == "walk":
            search.walk(step.path)
        elif step.kind == "named":
            search.take_named(step.path, names)
        elif step.kind == "slice":
            missing = search.take_listed(step.path, names, step.prefix)
            own.entangled = any(_lies_in(step.path, name) for name in missing)
        elif listing := search.enter(step.path, step.prefix, step.above):
            names = listing.files
            if step.kind == "folder":
                entered.append(f"{step.root} {listing.identity}")
                pending += _below(step, listing.identity, listing.folders)
                own.links += [(_target(link), link) for link in _below(step, listing.identity, listing.links)]
            if step.kind == "folder" and len(names) > budget:
                own.further += _slices(step, names, budget)
            else:
                search.take_listed(step.path, names, step.prefix)
        work += 1 + len(names)
    count = max(1, budget * steps // work)
    for start in range(0, len(pending), count):
        share = pending[start : start + count]
        own.further.append(_Task.of(share, len(share) * work // steps))
    found = _without(search.found(), skip)
    own.names = 0 if task.sliced else work
    packed = pack(found.sources, options)
    return replace(
        own, packed=packed, rejected=found.rejected, ignored=found.ignored, entered=text_keys(entered)
    )


def _below(step: _Step, identity: Identity, names: Sequence[str]) -> list[_Step]:
    above = (*step.above, identity)
    return [
        _Step("folder", step.root, os.path.join(step.path, n), f"{step.prefix}{n}/", above) for n in names
    ]


def _target(link: _Step) -> int:
    try:
        return int(text_keys([f"{link.root} {identity_of(link.path)}"])[0])
    except OSError:  # said when it is entered
        return 0


def _slices(step: _Step, names: list[str], size: int) -> Iterator[_Task]:
    """Files that differ only in extension or letter case stay together."""

    def stem(name: str) -> str:
        return split_extension(name)[0].lower()

    ordered, start = sorted(names, key=stem), 0
    while start < len(ordered):
        stop = start + size
        while stop < len(ordered) and stem(ordered[stop]) == stem(ordered[stop - 1]):
            stop += 1
        piece = step._replace(kind="slice", names=sorted(ordered[start:stop]))
        yield _Task.of([piece], sliced=step._replace(kind="unsliced"))
        start = stop


def _lies_in(folder: str, name: str) -> bool:
    try:
        return File(os.path.join(folder, "")).sibling(name) is not None
    except OSError:
        return False


def _without(found: Discovery, skip: frozenset[str]) -> Discovery:
    if not skip:
        return found
    sources = [source for source in found.sources if source.location not in skip]
    return Discovery(
        sources, [entry for entry in found.rejected if entry.location not in skip], found.ignored
    )

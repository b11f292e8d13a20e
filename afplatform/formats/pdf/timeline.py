"""When each trace was recorded, and the names of those that the page leaves unnamed."""

from collections import Counter
from itertools import combinations, groupby, pairwise

import numpy as np

from afplatform.errors import FormatError
from afplatform.formats.pdf.traces import Trace, activity, correlation, sampled
from afplatform.leads import LIMB_LEADS, STANDARD_LEADS, derivation, unique_names

MAX_SAMPLES = 20_000_000
MEDIAN_BEAT_S = 1.7
_SAME = 0.97


def arrange(traces: list[Trace], mentioned: str | None, warnings: list[str]) -> list[Trace]:
    """The traces to keep, named and with their start times; of two that overlap, the later one counts."""
    pages = _without_copies([list(page) for _, page in groupby(traces, lambda trace: trace.page)])
    kept = [trace for page in pages for trace in _without_medians(page)]
    # The last row of one long lead may be as short as a beat.
    is_one_lead = len({trace.lead for trace in traces} - {None}) <= 1
    traces = traces if is_one_lead and kept and kept == traces[:-1] else kept
    if not traces:
        raise FormatError("it shows only single or median beats; export the printout with the rhythm strips")
    cells = [trace for trace in traces if not trace.is_strip]
    strips = _named([trace for trace in traces if trace.is_strip], cells, mentioned, warnings)
    strips = _in_sequence(strips, warnings)
    _place_columns(cells, strips, warnings)
    cells = _once_each(cells, warnings)
    if limb_leads_agree(cells + strips) is False:
        warnings.append(
            "the limb leads do not add up as they should: check their names and gains on the page"
        )
    return cells + strips


def assemble(traces: list[Trace]) -> tuple[np.ndarray, tuple[str, ...], float]:
    """The (lead, time) mV of arranged traces, the leads' names, and the rate of the finest trace."""
    fs = max(trace.fs for trace in traces)
    present = {str(trace.lead): None for trace in traces}
    leads = tuple(
        [n for n in STANDARD_LEADS if n in present] + [n for n in present if n not in STANDARD_LEADS]
    )
    spans = [_span(trace, fs) for trace in traces]
    length = max(start + count for start, count, _ in spans)
    if max(length * len(leads), sum(count for _, count, _ in spans)) > MAX_SAMPLES:
        raise FormatError(
            f"it is over the limit of {MAX_SAMPLES:,} samples for a printout; export the signal"
        )
    signal = np.full((len(leads), length), np.nan)
    for trace, (start, count, late) in zip(traces, spans, strict=True):
        values = trace.at((np.arange(count) + late) / fs, between_samples=bool(late))
        np.copyto(
            signal[leads.index(str(trace.lead)), start : start + count], values, where=np.isfinite(values)
        )
    # Leads end a sample or two apart through rounding alone, which should not look like a gap.
    ends = length - np.isfinite(signal)[:, ::-1].argmax(axis=1)
    return signal[:, : ends[ends >= ends.max() - 2].min()], leads, fs


def _span(trace: Trace, fs: float) -> tuple[int, int, float]:
    """A trace's first sample, its number of samples, and how far into the trace that first one is.

    At 125 Hz a column of 2.5 s begins between two samples. The earlier one belongs to the column before it.
    """
    start = trace.start_s * fs
    late = -start % 1 if not trace.is_strip and abs(start - round(start)) > 0.3 else 0.0
    return round(start + late), int(trace.duration_s * fs + 0.9 - late) or 1, late


def limb_leads_agree(traces: list[Trace]) -> bool | None:
    """Whether limb leads that start together obey Einthoven's law; None if no three start together."""
    first = {trace.lead: trace for trace in reversed(traces) if trace.lead in LIMB_LEADS}
    verdicts = [
        _adds_up(*three)
        for three in combinations(first.values(), 3)
        if np.ptp([trace.start_s for trace in three]) < 0.01
    ]
    return all(verdicts) if verdicts else None


def _adds_up(a: Trace, b: Trace, c: Trace) -> bool:
    weights = derivation(str(c.lead), [str(a.lead), str(b.lead)]) or {}
    terms = [weights[str(a.lead)] * sampled(a, 12), weights[str(b.lead)] * sampled(b, 12), -sampled(c, 12)]
    drawn = np.array(terms)[:, np.isfinite(np.sum(terms, axis=0))]
    return drawn.size > 0 and bool(drawn.sum(axis=0).std() <= 0.2 * drawn.std(axis=1).max())


def _without_copies(pages: list[list[Trace]]) -> list[list[Trace]]:
    """A page of several leads that repeats the page before it is a second copy."""

    def is_copy(page: list[Trace], before: list[Trace]) -> bool:
        leads = [trace.lead for trace in page]
        return len(set(leads)) > 1 and leads == [t.lead for t in before] and all(map(_is_copy, page, before))

    return pages[:1] + [page for before, page in pairwise(pages) if not is_copy(page, before)]


def _without_medians(page: list[Trace]) -> list[Trace]:
    short = [trace for trace in page if trace.duration_s < MEDIAN_BEAT_S]
    long = [trace for trace in page if trace.duration_s >= MEDIAN_BEAT_S]
    if not short or _are_columns(short, long):
        return page
    rows = Counter(trace.row for trace in long)
    for trace in long:
        if rows[trace.row] == 1:
            beside = [other.lead for other in short if other.row == trace.row]
            trace.is_strip, trace.lead = True, trace.lead or (beside[0] if len(beside) == 1 else None)
    return long


def _are_columns(short: list[Trace], long: list[Trace]) -> bool:
    """Median beats have their QRS complex at one place in every column, and no strip repeats them."""
    columns: dict[int, np.ndarray] = {}
    for trace in short:
        column = round(trace.offset_s * 2)
        columns[column] = columns.get(column, 0) + activity(sampled(trace, MEDIAN_BEAT_S))
    if np.ptp([slope.argmax() for slope in columns.values()]) <= 15 or not all(t.lead for t in short):
        return False
    return all(_repeats(s, t, t.offset_s) for t in short for s in long if s.lead == t.lead)


def _repeats(strip: Trace, cell: Trace, start_s: float) -> bool:
    return _likeness(strip, cell, start_s) > _SAME


def _likeness(strip: Trace, cell: Trace, around_s: float) -> float:
    """How well a strip holds a cell's trace, within 0.1 s of ``around_s``."""
    own = sampled(cell, cell.duration_s)
    wider = sampled(strip, cell.duration_s + 0.3, around_s - 0.1)
    own = own[: len(wider) - 50]
    return max(correlation(own, wider[lag : lag + len(own)]) for lag in range(51))


def _named(
    strips: list[Trace], cells: list[Trace], mentioned: str | None, warnings: list[str]
) -> list[Trace]:
    unnamed = [strip for strip in strips if strip.lead is None]
    names = {trace.lead for trace in strips + cells} - {None}
    if not unnamed:
        return strips
    if len(names) <= 1 and ((mentioned and not names) or not _simultaneous(strips)):
        if len(strips) > 1 and not (names or mentioned):
            warnings.append("its rows have no lead name and are taken as one lead going on from row to row")
        name = names.pop() if names else mentioned or "ECG"
        for strip in unnamed:
            strip.lead = name
        return strips
    if len(unnamed) * len(cells) > 200:
        raise FormatError("too many of its traces have no lead name; print it again with the names")
    for strip, spare in zip(unnamed, unique_names(["ECG"] * len(unnamed)), strict=True):
        likeness = {
            cell.lead: max(_likeness(strip, cell, start) for start in {0, cell.offset_s}) for cell in cells
        }
        best = max(likeness, key=likeness.__getitem__, default=None)
        strip.lead = best if best and likeness[best] > 0.985 else spare
        if strip.lead == spare:
            warnings.append("a trace without a readable lead name is called ECG")
    return strips


def _simultaneous(strips: list[Trace]) -> bool:
    """Whether rows show the same beats in different leads, rather than one lead going on."""
    rows = [sampled(strip, 12) for strip in strips[:12]]
    if len(rows) < 2 or all(correlation(a, b) > _SAME for a, b in pairwise(rows)):
        return False
    slopes = [activity(row)[: round(min(s.duration_s for s in strips[:2]) / 0.004)] for row in rows]
    return bool(np.median([correlation(a, b) for a, b in pairwise(slopes)]) > 0.7)


def _once_each(cells: list[Trace], warnings: list[str]) -> list[Trace]:
    named = [cell for cell in cells if cell.lead]
    if cells and not named:
        raise FormatError("its columns have no readable lead names; print it again with the names")
    if len(named) < len(cells):
        warnings.append(f"{len(cells) - len(named)} short trace(s) without a readable lead name are left out")
    first: dict[str | None, Trace] = {}
    for cell in named:
        earlier = first.setdefault(cell.lead, cell)
        if earlier is not cell and not _is_copy(earlier, cell):
            raise FormatError(f"it shows lead {cell.lead} in two different columns; export one ECG to a file")
    return list(first.values())


def _is_copy(a: Trace, b: Trace) -> bool:
    return correlation(sampled(a, 12), sampled(b, 12)) > 0.995


def _in_sequence(strips: list[Trace], warnings: list[str]) -> list[Trace]:
    """Where every lead comes again as often, the rows follow each other; else a lead is printed twice."""
    by_lead: dict[str | None, list[Trace]] = {}
    for strip in strips:
        by_lead.setdefault(strip.lead, []).append(strip)
    if len({len(rows) for rows in by_lead.values()}) == 1:
        for rows in by_lead.values():
            for before, after in pairwise(rows):
                after.start_s = before.start_s + before.duration_s
                _level_with(before, after)
        if len(by_lead) > 1 and any(strip.start_s and strip.page != strips[0].page for strip in strips):
            warnings.append("its pages repeat the same leads and are taken to follow each other in time")
        return strips
    kept = []
    for lead, rows in by_lead.items():
        longest = max(rows, key=lambda row: round(row.duration_s, 1))
        if not all(row is longest or _is_copy(row, longest) for row in rows):
            warnings.append(
                f"lead {lead} is printed several times over different seconds; the longest is kept"
            )
        kept.append(longest)
    return kept


def _level_with(before: Trace, after: Trace) -> None:
    """Where the page shows no zero, take out the step that each row's own median leaves between rows."""
    (t0, old), (t1, new) = before.stretches[-1], after.stretches[0]
    if after.has_zero or min(len(old), len(new)) < 2:
        return
    slopes = np.diff(old[-2:]) / np.diff(t0[-2:]), np.diff(new[:2]) / np.diff(t1[:2])
    step = new[0] - old[-1] - np.mean(slopes) * (before.duration_s - t0[-1])
    if abs(step) < 0.5 and np.ptp(slopes) / after.fs < 0.05:
        after.stretches = [(t, mv - step) for t, mv in after.stretches]


def _place_columns(cells: list[Trace], strips: list[Trace], warnings: list[str]) -> None:
    """Columns follow each other in time, unless the traces prove that they all start together."""
    for page in {cell.page for cell in cells}:
        on_page = [cell for cell in cells if cell.page == page]
        _follow(on_page)
        later = [cell for cell in on_page if cell.start_s > 0.5]
        pairs = [(s, c) for c in later for s in strips if s.lead == c.lead and not s.start_s]
        pairs = [(s, c) for s, c in pairs if s.duration_s > c.start_s + 0.5]
        if pairs and all(_repeats(strip, cell, cell.start_s) for strip, cell in pairs):
            continue
        limbs = {cell.lead: cell for cell in on_page if cell.lead in LIMB_LEADS}
        across = [t for t in combinations(limbs.values(), 3) if np.ptp([c.start_s for c in t]) > 0.5]
        if pairs and not all(_repeats(strip, cell, 0) for strip, cell in pairs):
            warnings.append("the rhythm strip does not show the same seconds as the columns above it")
        elif pairs or (across and all(_adds_up(*three) for three in across)):
            for cell in on_page:
                cell.start_s = 0.0


def _follow(cells: list[Trace]) -> None:
    left = min(cell.offset_s for cell in cells)
    for number in {cell.row for cell in cells}:
        row = [cell for cell in cells if cell.row == number]
        row[0].start_s = row[0].offset_s - left
        for before, after in pairwise(row):
            apart = after.offset_s - before.offset_s
            # A narrow gap hides samples; a wide one is room for a label or a pulse.
            is_room = (
                apart - before.duration_s > 0.12 or before.duration_s % 2.5 == 0 < apart - before.duration_s
            )
            after.start_s = before.start_s + (before.duration_s if is_room else apart)
        # Columns are equal shares of a round number of seconds, though a printer may round their widths.
        share = round(row[-1].start_s / max(len(row) - 1, 1) * 4) / 4
        counted = np.cumsum([0, *(cell.drawn_s for cell in row)])
        has_every_sample = abs(counted[-1] - len(row) * share) * row[0].fs < 0.5
        # Rounded widths add up along the row. Where they have not, each column starts where it is drawn.
        misfits = [abs(cell.offset_s - left - index * share) * cell.fs for index, cell in enumerate(row)]
        for index, cell in enumerate(row):
            if abs(cell.start_s - index * share) < 0.012 * index * share:
                drawn = (cell.offset_s - left) * cell.fs
                if abs(drawn - round(drawn)) < 0.1 and min(misfits[index:]) < 1.6:
                    cell.start_s = round(drawn) / cell.fs
                else:
                    cell.start_s = float(counted[index]) if has_every_sample else index * share

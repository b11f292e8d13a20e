"""A scripted year of nightly retraining on CinC 2017 records, with every mishap that should bring a notice.

python -m benchmarks.year [--nights 365] [--work FOLDER]

The clock is moved on by a day for each night. Notices go to a webhook on loopback.
"""

import argparse
import contextlib
import json
import logging
import os
import shutil
import socket
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import pandas as pd
import yaml

import afplatform
import afplatform.tracking  # it sets MLflow's variables, which a patch of the environment would take back
from afplatform.datasets.simulated import write_wfdb

Source = Callable[[str], tuple[np.ndarray, float]]
"""Gives a new lead in mV and its rate, for the label N or A, or for "elsewhere", which is another device."""

PIPELINE = {
    "name": "nightly",
    "signal": {"lead": "I", "fs_hz": 200, "window_s": 20, "max_windows": 1},
    "features": ["heart_rate"],
    "model": {"columns": ["heart_rate_bpm"], "steps": ["standardise", "logistic"]},
    "evaluation": {"folds": 3, "resamples": 200},
    "baselines": ["heart_rate"],
}
BETTER = {"features": ["rhythm"], "model.columns": ["rhythm_all_share_*", "rhythm_all_recurrence_within_*"]}
_DAY_S = 86400


@contextlib.contextmanager
def webhook() -> Iterator[Any]:
    """A server with the ``address`` for Apprise and the ``notices`` that it took. It answers with its ``code``."""

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self) -> None:
            notice = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            server.notices += [notice] * (server.code == 200)
            self.send_response(server.code)
            self.end_headers()

        def log_message(self, *arguments: Any) -> None:
            pass

    server: Any
    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.notices, server.code = [], 200
        server.address = f"json://127.0.0.1:{server.server_port}/hook-token"
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()


@contextlib.contextmanager
def mlflow_down() -> Iterator[None]:
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        with mock.patch.dict(os.environ, MLFLOW_TRACKING_URI=f"http://127.0.0.1:{deaf.getsockname()[1]}"):
            yield


@dataclass(frozen=True)
class Night:
    """``mishap`` is what began that night, and ``word`` what its notice has to say."""

    number: int
    mishap: str
    word: str
    notices: list[str]
    decision: str
    attention: list[str]
    labels_wrong: bool

    @property
    def as_it_should_be(self) -> bool:
        told = len(self.notices) == 1 and self.word in self.notices[0] if self.mishap else not self.notices
        return told and not (self.labels_wrong and self.decision == "promoted")


class Year:
    """A mishap lasts for ``lasting`` more nights. Ordinary nights between them make up the number of ``nights``."""

    def __init__(self, folder: Path, source: Source, nights: int, lasting: int, size: int) -> None:
        self.folder, self.source, self.wanted, self.lasting, self.size = folder, source, nights, lasting, size
        self.config, self.share = folder / "retrain.yaml", folder / "share"
        self.nights: list[Night] = []
        self.on_night: Callable[[Night], None] = lambda night: None
        self._unlabelled: dict[str, str] = {}
        self._records, self._tables, self._days, self._labels_wrong = 0, 0, -nights, False
        self._settings: dict[str, Any] = {"pipeline": "nightly.yaml", "store": "ecg.zarr", "exports": "share"}
        self._settings |= {"labels": "labels/*.csv", "settle_s": 0, "rule": {"resamples": 200}}
        self._settings |= {"prometheus": "nightly.prom", "notify": "${WEBHOOK}"}
        for name in ("share", "labels", "archive"):
            (folder / name).mkdir(parents=True)
        (folder / "nightly.yaml").write_text(yaml.safe_dump(PIPELINE))

    def configure(self, **settings: Any) -> None:
        self._settings |= settings
        self.config.write_text(yaml.safe_dump(self._settings))

    def export(self, count: int, *, elsewhere: bool = False) -> None:
        """A third is AF. The records of another device never get a label."""
        for _ in range(count):
            self._records += 1
            name, label = f"ECG{self._records:05d}", "elsewhere" if elsewhere else "ANN"[self._records % 3]
            write_wfdb(self.share / name, *self.source(label))
            self._unlabelled |= {} if elsewhere else {name: label}

    def label(self, spoil: Callable[[pd.Series], Any] = lambda labels: labels) -> Callable[[], None]:
        """Deliver the labels that are due. Returns what corrects them."""
        self._tables += 1
        path, right = (
            self.folder / f"labels/{self._tables:03d}.csv",
            pd.Series(self._unlabelled, name="label"),
        )
        self._unlabelled = {}
        pd.DataFrame({"record": right.index, "label": spoil(right)}).to_csv(path, index=False)
        return lambda: right.to_csv(path, index_label="record")

    def night(self, mishap: str = "", word: str = "", *, export: bool = True, days: int = 1) -> None:
        """Nothing is exported at weekends."""
        self._days += days
        if export and len(self.nights) % 7 < 5:
            self.export(3)
        known, decision, attention = len(self._hook.notices), "stopped", []
        with contextlib.suppress(KeyboardInterrupt if mishap == "-" else ()):
            result = afplatform.retrain(self.config, raise_on_failure=False, workers=0)
            decision, attention = result.decision, result.attention
        notices = [notice["message"] for notice in self._hook.notices[known:]]
        facts = mishap.strip("-"), word, notices, decision, attention, self._labels_wrong
        self.nights.append(Night(len(self.nights) + 1, *facts))
        self.on_night(self.nights[-1])

    def mishap(self, name: str, word: str, *, export: bool = True) -> None:
        self.night(name, word, export=export)
        for _ in range(self.lasting):
            self.night(export=export)

    def start(self) -> None:
        self.configure(auto_promote=False)
        self.export(self.size // 2)
        self.label()
        self.mishap("the first model is no better than its baseline, and waits for approval", "baselines")
        afplatform.promote("nightly")
        self.configure(auto_promote=True, overrides=BETTER)
        self.export(2 * self.size)
        self.label()
        self.night()

    def share_empty(self) -> None:
        away = self.share.rename(self.folder / "away")
        self.share.mkdir()
        self.mishap("the share is not mounted", "vanished", export=False)
        self.share.rmdir()
        away.rename(self.share)

    def share_missing(self) -> None:
        away = self.share.rename(self.folder / "away")
        self.mishap("the share's folder is missing", "reading the exports", export=False)
        away.rename(self.share)

    def no_exports(self) -> None:
        self.export(1)
        self.night()
        for _ in range(13 * bool(self.lasting)):
            self.night(export=False)
        self._days += 0.01 if self.lasting else 13.01
        self.mishap("no export comes for two weeks", "No new export", export=False)
        self.export(1)

    def no_mlflow(self) -> None:
        with mlflow_down():
            self.mishap("MLflow is down", "reaching MLflow")

    def stopped(self) -> None:
        self.export(1)
        with mock.patch("afplatform.tracking.retrainings.log_retraining", side_effect=KeyboardInterrupt):
            self.night("-")
        self.night("the run before was stopped halfway", "killed or stopped")

    def broken_files(self) -> None:
        for number in range(8):
            (self.share / f"Surname{number}.xml").write_text("<RestingECG>")
        self.night("most files of an export are broken", "rejected")
        self.export(1)

    def new_spelling(self) -> None:
        self.export(6)
        self.label(lambda labels: labels.replace("A", "AF"))
        self.mishap("AF is written where the store has A", "new label")
        self.configure(overrides=BETTER | {"relabel": {"AF": "A"}})

    def _wrong_labels(self, count: int, spoil: Callable[[pd.Series], Any], name: str, word: str) -> None:
        self.export(max(count - len(self._unlabelled), 0))
        correct, self._labels_wrong = self.label(spoil), True
        self.mishap(name, word)
        correct()
        self._labels_wrong = False

    def swapped(self) -> None:
        swap = {"A": "N", "N": "A"}
        self._wrong_labels(self.size // 4, lambda labels: labels.map(swap), "N and A are swapped", "swapped")

    def shuffled(self) -> None:
        rng = np.random.default_rng(0)
        self._wrong_labels(self.size // 2, rng.permutation, "a table's labels are shuffled", "does worse")

    def new_device(self) -> None:
        self.export(self.size // 4, elsewhere=True)
        self.night("an export comes from another hospital's device", "Drift is large")

    def _ordinary_until(self, number: int) -> None:
        """At the end of such a stretch the labels come, old exports are archived, and the store is compacted."""
        while len(self.nights) < number - 1:
            self.night()
        if len(self.nights) < number:
            for path in sorted(self.share.iterdir())[:-24]:
                shutil.move(path, self.folder / "archive")
            afplatform.compact(self.folder / "ecg.zarr")
            self.label()
        self.night()

    def run(self) -> list[Night]:
        mishaps = [self.share_empty, self.broken_files, self.new_spelling, self.no_mlflow, self.swapped]
        mishaps += [self.no_exports, self.stopped, self.shuffled, self.share_missing, self.new_device]
        mishaps += [self.share_empty]
        real_time = time.time

        def clock() -> float:
            return real_time() + self._days * _DAY_S

        with (
            webhook() as self._hook,
            mock.patch.dict(os.environ, WEBHOOK=self._hook.address),
            mock.patch("time.time", clock),
        ):
            self.start()
            for number, mishap in enumerate(mishaps, 1):
                if self.wanted:
                    self._ordinary_until(number * self.wanted // (len(mishaps) + 1))
                mishap()
                self.night()
            self._ordinary_until(self.wanted)
            self.status = afplatform.status(self.config, history=self.folder / "history.html")
        return self.nights


def public_records(data: Path) -> Source:
    """CinC 2017 in a fixed random order, and lead I of the Chapman records as the other device."""
    table = pd.read_csv(data / "cinc2017/REFERENCE.csv", names=["record", "label"]).sample(
        frac=1, random_state=0
    )
    headers = {path.stem: path for path in (data / "cinc2017").rglob("*.hea")}
    paths: dict[Any, Iterator[Path]] = {
        k: map(headers.get, rows["record"]) for k, rows in table.groupby("label")
    }
    paths["elsewhere"] = (path for path in sorted(data.glob("chapman/**/*.hea")) if path.stem != "JS01052")

    def source(label: str) -> tuple[np.ndarray, float]:
        record = afplatform.read(next(paths[label]))
        return record["signal"].to_numpy()[0, : round(20 * record.attrs["fs"])], record.attrs["fs"]

    return source


def _on_fresh_records(source: Source, versions: list[int]) -> Iterator[str]:
    labels = pd.Series(list("AN") * 80)
    records = [dict(zip(("signal", "fs"), source(label), strict=True)) for label in labels]
    for version in versions:
        said = afplatform.predict(records, f"nightly/{version}", workers=0)["label"]
        yield f"version {version}: {(said == labels).mean():.3f}"


def main() -> int:
    parser = argparse.ArgumentParser("python -m benchmarks.year", description=__doc__)
    parser.add_argument("--nights", type=int, default=365)
    parser.add_argument("--work", type=Path, help="a new folder, to keep the store and history.html in")
    options = parser.parse_args()
    if not (data := os.environ.get("AFPLATFORM_TEST_DATA")):
        parser.error("set AFPLATFORM_TEST_DATA to the folder of public data (see docs/development.md)")
    logging.getLogger("afplatform").setLevel(logging.CRITICAL)

    def show(night: Night) -> None:
        verdict = "" if night.as_it_should_be else f"; WRONG: {night.notices or night.attention}"
        if night.mishap or verdict or night.decision in ("promoted", "kept"):
            told = f"{night.decision}, {len(night.notices)} notice{verdict}"
            print(f"night {night.number}, {night.mishap or 'no mishap'}: {told}", flush=True)

    with tempfile.TemporaryDirectory() as scratch:
        work = (options.work or Path(scratch)).resolve()
        os.environ["AFPLATFORM_HOME"] = str(work / "home")  # nothing of the user's own is used
        for name in ("MLFLOW_TRACKING_URI", "AFPLATFORM_KEY_FILE", "AFPLATFORM_NOTIFY"):
            os.environ.pop(name, None)
        year = Year(work, source := public_records(Path(data)), options.nights, lasting=2, size=120)
        year.on_night = show
        nights, champion = year.run(), year.status["champion"]
        print(
            f"{len(nights)} nights, {sum(bool(night.mishap) for night in nights)} mishaps, "
            f"{sum(len(night.notices) for night in nights)} notices, "
            f"{sum(not night.as_it_should_be for night in nights)} nights wrong; {time.process_time():.0f} s of CPU\n"
            f"the champion is version {champion}; still needing attention: {year.status['attention']}",
            flush=True,
        )
        versions = sorted({1, champion, afplatform.models("nightly")[-1]["version"]})
        print(
            "balanced accuracy on 160 records never exported:", ", ".join(_on_fresh_records(source, versions))
        )
    return int(not all(night.as_it_should_be for night in nights))


if __name__ == "__main__":
    sys.exit(main())

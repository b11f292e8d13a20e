"""Train the network that marks the waves again: ``python -m afplatform.bundled.waves LUDB NOISE``.

LUDB is a folder of that database, and NOISE one with bw, em and ma of the MIT-BIH Noise Stress Test Database.
"""

import argparse
from functools import partial
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from afplatform.bundled.waves import ludb
from afplatform.bundled.waves.examples import Source, draw_batch
from afplatform.bundled.waves.training import train
from afplatform.ecg.cleaning import clean, resample
from afplatform.ecg.waves.network import WEIGHTS
from afplatform.errors import AfplatformError
from afplatform.formats.reading import read_recording

_STEPS = 8000


def read_noise(folder: Path) -> np.ndarray:
    """The first half of each channel; the benchmark adds the second."""
    channels = []
    for name in ("bw", "em", "ma"):
        recording = read_recording(folder / f"{name}.hea")
        for index in range(len(recording.leads)):
            first_half = recording.millivolts(index, 0, recording.n_samples // 2)
            channel = resample(first_half, recording.fs, ludb.FS_HZ)
            channels.append((channel - channel.mean()) / clean(channel, ludb.FS_HZ).std())
    return np.array(channels)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("ludb", type=Path)
    parser.add_argument("noise", type=Path)
    parser.add_argument("--out", type=Path, default=WEIGHTS, help="default: inside the package")
    parser.add_argument("--steps", type=int, default=_STEPS, help="default: %(default)s")
    options = parser.parse_args()
    try:
        records, noise = ludb.read_ludb(options.ludb, held_out=False), read_noise(options.noise)
    except AfplatformError as error:
        parser.exit(1, f"error: {error}\n")
    with threadpool_limits(1):  # the matrices are too small to share out
        weights = train(partial(draw_batch, list(map(Source.of, records)), noise), options.steps)
    halves = {name: value.astype(np.float16) for name, value in weights.items()}
    np.savez_compressed(options.out, allow_pickle=False, **halves)
    print(f"wrote {options.out}, trained on {len(records)} patients")


if __name__ == "__main__":
    main()

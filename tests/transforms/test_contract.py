"""What every entry of the registry promises."""

import tracemalloc

import numpy as np
import pytest

from afplatform.errors import UsageError
from afplatform.transforms.registry import TRANSFORMS

FS = 128.0


@pytest.fixture(params=TRANSFORMS)
def compute(request):
    return TRANSFORMS[request.param].compute


def noise(*shape):
    return np.random.default_rng(0).normal(size=shape)


def test_a_batch_equals_its_signals_alone(compute):
    batch = noise(2, 3, 131)
    values = compute(batch, FS).values
    for index in np.ndindex(2, 3):
        np.testing.assert_array_equal(values[index], compute(batch[index], FS).values)


@pytest.mark.parametrize(("n", "step"), [(300, 4), (301, 4), (300, 8), (300, 300), (300, 999)])
def test_range_and_step_select_from_the_whole(compute, n, step):
    whole, part = compute(noise(n), FS), compute(noise(n), FS, fmin_hz=4, fmax_hz=32, step=step)
    rows = (whole.frequency_hz >= 4) & (whole.frequency_hz <= 32)
    np.testing.assert_array_equal(part.frequency_hz, whole.frequency_hz[rows])
    np.testing.assert_array_equal(part.time_s, whole.time_s[::step])
    np.testing.assert_allclose(part.values, whole.values[rows, ::step], atol=1e-12)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_precision_and_the_empty_batch(compute, dtype):
    exact, cube = compute(noise(257), FS).values, compute(noise(257), FS, dtype=dtype)
    assert cube.values.real.dtype == dtype
    np.testing.assert_allclose(cube.values, exact, atol=1e-5 * np.abs(exact).max())
    empty = compute(np.empty((0, 257)), FS, dtype=dtype)
    assert empty.values.shape == (0, len(cube.frequency_hz), len(cube.time_s)) == (0, *exact.shape)
    assert empty.values.dtype == cube.values.dtype


def test_memory_follows_the_cube_asked_for(compute):
    signal, options = noise(8001), {"fmax_hz": 10, "step": 50}
    compute(signal[:300], FS, **options)
    tracemalloc.start()
    compute(np.empty((0, 100_000)), FS)
    compute(signal, FS, **options)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 100e6  # a whole plane of 8,001 samples is 512 MB


@pytest.mark.parametrize("n", [1024, 1023])
def test_a_tone_and_a_pulse_are_found_in_place(compute, n):
    time_s = np.arange(n) / FS
    cube = compute(np.cos(2 * np.pi * 24 * time_s), FS)
    strongest = np.abs(cube.values[:, len(cube.time_s) // 2]).argmax()
    assert strongest == np.abs(cube.frequency_hz - 24).argmin()

    cube = compute(np.exp(-(((time_s - 2.5) / 0.1) ** 2)) * np.cos(2 * np.pi * 24 * time_s), FS)
    strength = np.abs(cube.values).max(axis=0)
    assert cube.time_s[strength == strength.max()].mean() == pytest.approx(2.5, abs=1.5 / FS)


def test_silence_gives_zeros(compute):
    assert not compute(np.zeros(100, int), FS).values.any()


@pytest.mark.parametrize(
    "wrong",
    [
        {"fs": 0},
        {"fs": np.nan},
        {"step": 0},
        {"step": 1.5},
        {"fmin_hz": -1},
        {"fmin_hz": 9, "fmax_hz": 3},
        {"fmin_hz": 100},
        {"fmax_hz": "high"},
        {"dtype": np.int16},
        {"signal": [1.0]},
        {"signal": [1.0, np.nan, 2.0]},
        {"signal": [1j, 2]},
    ],
    ids=str,
)
def test_bad_arguments(compute, wrong):
    with pytest.raises(UsageError):
        compute(**{"signal": noise(64), "fs": FS} | wrong)


@pytest.mark.parametrize(
    ("name", "parameter", "value"),
    [
        ("stft", "window_s", 0.001),
        ("stft", "window_s", 1e12),
        ("stft", "window_sigmas", "wide"),
        ("choi_williams", "sigma", 0),
        ("stockwell", "gamma", -1),
        ("gabor", "hop", 256),
        ("gabor", "channels", 200),
        ("gabor", "pursuit_steps", 0),
    ],
)
def test_bad_parameters_are_named_even_for_an_empty_batch(name, parameter, value):
    with pytest.raises(UsageError, match=parameter):
        TRANSFORMS[name].compute(np.empty((0, 64)), FS, **{parameter: value})

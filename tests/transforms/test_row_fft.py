import numpy as np
import pytest

from afplatform.transforms.row_fft import RowFFT

# Each radix alone, mixed, and lengths that SciPy takes over.
LENGTHS = [1, 2, 3, 4, 5, 6, 8, 9, 14, 25, 30, 77, 120, 512, 1080, 2500]
PRECISIONS = [(np.dtype(np.complex128), 2e-15), (np.dtype(np.complex64), 1e-6)]


def noise(shape, dtype):
    rng = np.random.default_rng(shape)
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)).astype(dtype)


@pytest.mark.parametrize(("dtype", "tolerance"), PRECISIONS)
@pytest.mark.parametrize("n", LENGTHS)
def test_both_inverses_equal_numpys(n, dtype, tolerance):
    plan, rows = RowFFT(n, dtype), noise((7, n), dtype)
    spectra, series = rows[:, : n // 2 + 1].copy(), np.empty((7, n), rows.real.dtype)
    expected = np.fft.ifft(rows.astype(complex), norm="forward")
    expected_series = np.fft.irfft(spectra.astype(complex), n, norm="forward")
    plan.inverse(rows)
    plan.inverse_real(spectra, series)
    assert np.abs(rows - expected).max() <= tolerance * np.abs(expected).max()
    assert np.abs(series - expected_series).max() <= tolerance * np.abs(expected_series).max()


def test_a_row_does_not_depend_on_its_neighbours():
    rows = noise((9, 120), complex)
    plan, together = RowFFT(120, rows.dtype), rows.copy()
    plan.inverse(together)
    for i in range(len(rows)):
        plan.inverse(rows[i : i + 1])
    assert np.array_equal(rows, together)


def test_matrices_that_do_not_fit_the_plan_are_refused():
    plan = RowFFT(8, np.dtype(complex))
    with pytest.raises(TypeError, match="expected"):
        plan.inverse(noise((2, 16), complex))
    with pytest.raises(TypeError, match="expected"):
        plan.inverse_real(noise((2, 5), complex), np.empty((3, 8)))

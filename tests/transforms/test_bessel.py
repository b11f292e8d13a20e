import numpy as np
import pytest
from scipy import special

from afplatform.errors import UsageError
from afplatform.transforms.bessel import fourier_bessel, inverse_fourier_bessel


def midpoints(n):
    return (np.arange(n) + 0.5) / n


@pytest.mark.parametrize("n", [60, 600])
def test_a_basis_function_has_one_coefficient(n):
    coefficients = fourier_bessel(2 * special.j0(special.jn_zeros(0, 7)[-1] * midpoints(n)))
    # The midpoint rule is off by about pi**2 i f(0) / 24 n**2 in coefficient i.
    np.testing.assert_allclose(coefficients[:20], 2 * (np.arange(20) == 6), atol=18 / n**2)


def test_a_parabola_has_its_textbook_series():
    roots = special.jn_zeros(0, 5)
    coefficients = fourier_bessel(1 - midpoints(500) ** 2)
    np.testing.assert_allclose(coefficients[:5], 8 / (roots**3 * special.j1(roots)), atol=2e-5)


def test_a_tone_is_found_at_its_frequency():
    coefficients = fourier_bessel(np.cos(2 * np.pi * 0.2 * np.arange(100)))
    assert np.abs(coefficients).argmax() + 1 == pytest.approx(2 * 100 * 0.2, abs=1)


@pytest.mark.parametrize("n", [1, 2, 37, 200, 201, 513])
def test_the_inverse_restores_the_samples(n):
    x = np.random.default_rng(n).normal(size=(2, 3, n))
    np.testing.assert_allclose(inverse_fourier_bessel(fourier_bessel(x)), x, atol=1e-11)


def test_a_row_does_not_depend_on_its_batch():
    x = np.random.default_rng(0).normal(size=(5, 41))
    np.testing.assert_array_equal(fourier_bessel(x)[3], fourier_bessel(x[3]))


@pytest.mark.parametrize("transform", [fourier_bessel, inverse_fourier_bessel])
@pytest.mark.parametrize("x", [[], 1.0])
def test_it_needs_a_series(transform, x):
    with pytest.raises(UsageError, match="at least one value"):
        transform(x)

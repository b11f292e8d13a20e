"""Each transform against its defining sum, written slowly, and against its identities."""

import numpy as np
import pytest
from scipy.signal import hilbert

from afplatform.errors import UsageError
from afplatform.transforms.choi_williams import choi_williams
from afplatform.transforms.gabor import basis_pursuit, gabor_analysis, gabor_synthesis
from afplatform.transforms.gft import dyadic_bands, gft_coefficients, inverse_gft
from afplatform.transforms.stft import stft
from afplatform.transforms.stockwell import stockwell
from afplatform.transforms.wigner import wigner

FS = 100.0
lengths = pytest.mark.parametrize("n", [2, 3, 31, 48, 101])


def noise(n):
    return np.random.default_rng(n).normal(0.3, 1, n)


def close(actual, expected, tolerance=1e-11):
    np.testing.assert_allclose(actual, expected, rtol=0, atol=tolerance * np.abs(expected).max())


def wave(rows, columns, period):
    return np.exp(-2j * np.pi * np.outer(rows, columns) / period)


def lag_products(x):
    n, z = len(x), hilbert(x)
    lags = np.arange(-n + 1, n)
    inside = range(n)
    rows = [
        [z[t + j] * z[t - j].conj() if t + j in inside and t - j in inside else 0 for t in inside]
        for j in lags
    ]
    return lags, np.array(rows)


@lengths
@pytest.mark.parametrize("size", [2, 15, 16])
def test_stft_is_its_sum(n, size):
    x, offsets = noise(n), np.arange(size) - size // 2
    window = np.exp(-0.5 * (offsets / (size / 5)) ** 2)
    expected = np.zeros((size // 2 + 1, n), complex)
    for k, t in np.ndindex(expected.shape):
        for j, weight in zip(t + offsets, window / window.sum(), strict=True):
            if 0 <= j < n:
                expected[k, t] += x[j] * weight * np.exp(-2j * np.pi * k * j / size)
    close(stft(x, FS, window_s=size / FS).values, expected)


@lengths
def test_wigner_is_its_sum(n):
    lags, products = lag_products(noise(n))
    close(wigner(noise(n), FS).values, 2 / FS * wave(range(n), lags, n) @ products)


@lengths
@pytest.mark.parametrize("sigma", [0.025**2, 0.025, 1, 300, 1e9])
def test_choi_williams_is_its_sum(n, sigma):
    lags, products = lag_products(noise(n))
    theta_rad_s, tau_s = 2 * np.pi * np.fft.fftfreq(n, 1 / FS), 2 * lags / FS
    kernel = np.exp(-(np.outer(tau_s, theta_rad_s) ** 2) / sigma)
    dft = wave(range(n), range(n), n)
    smoothed = (products @ dft * kernel) @ dft.conj() / n
    close(choi_williams(noise(n), FS, sigma=sigma).values, 2 / FS * wave(range(n), lags, n) @ smoothed)


def test_choi_williams_smooths_in_time_by_the_gaussian_of_its_authors():
    n, sigma, lag = 101, 2.0, 3
    x = noise(n)
    lags, products = lag_products(x)
    shift, tau = np.arange(n) - n // 2, 2 * lag
    gaussian = np.sqrt(sigma / (4 * np.pi * tau**2)) * np.exp(-sigma * shift**2 / (4 * tau**2))
    at_lag = np.fft.ifft(choi_williams(x, FS, sigma=sigma).values[:, n // 2])[lag] * FS / 2
    close(at_lag, gaussian @ products[lags == lag][0], 1e-9)


@pytest.mark.parametrize("n", [200, 201])
@pytest.mark.parametrize("distribution", [wigner, choi_williams])
def test_marginals(distribution, n):
    x = noise(n)
    cube, z = distribution(x, FS), hilbert(x)
    close(cube.values.sum(axis=0) * cube.frequency_hz[1], np.abs(z) ** 2)
    # Only even lags are sampled, so the energy spectrum comes with its image at fs / 2.
    energy = np.abs(np.fft.fft(z, 2 * n) / FS) ** 2
    close(cube.values.sum(axis=1) / FS, energy[:n] + energy[n:])


@lengths
def test_stockwell_is_its_sum_and_averages_to_the_spectrum(n):
    x = noise(n)
    spectrum = np.fft.fft(hilbert(x)) / n
    expected = np.full((n // 2 + 1, n), x.mean(), complex)
    for k in range(1, n // 2 + 1):
        m = np.arange(n) - k
        expected[k] = wave(range(n), -m, n) @ (spectrum * np.exp(-2 * np.pi**2 * m**2 / k**2))
    values = stockwell(x, FS).values
    close(values, expected)
    close(np.fft.ifft(values.mean(axis=1) * n, n).real, x)


@pytest.mark.parametrize(("n", "gamma"), [(64, 1), (255, 1), (256, 3), (1001, 0.5)])
def test_stockwell_matches_the_stockwell_package(n, gamma):
    peer = pytest.importorskip("stockwell.st")
    close(stockwell(noise(n), FS, gamma=gamma).values, peer.st(noise(n), gamma=gamma))


@pytest.mark.parametrize("n", [2, 3, 64, 77, 100])
def test_gft_is_its_sum_and_inverts(n):
    x = noise(n)
    spectrum = wave(range(n // 2 + 1), range(n), n) @ x / n
    expected, start = [spectrum[0]], 1
    while start < len(spectrum):
        band = spectrum[start : 2 * start]
        w, j = len(band), np.arange(len(band))
        weight = np.exp(-2 * np.pi**2 * (j - w / 2) ** 2 / (start + w / 2) ** 2) if w > 1 else 1
        expected.extend(wave(j, -j, w) @ (band * weight))
        start *= 2
    close(gft_coefficients(x), expected)
    close(inverse_gft(gft_coefficients([x, 2 * x]), n), [x, 2 * x])


def test_gft_bands_of_a_power_of_two():
    assert [(b.start, b.stop) for b in dyadic_bands(16)] == [(0, 1), (1, 2), (2, 4), (4, 8), (8, 9)]


def atoms(n, hop, channels):
    """The synthesis matrix, (sample, channel x position)."""
    length = -(-n // channels) * channels
    samples = np.arange(length)
    window = sum(np.exp(-np.pi * (samples + p * length) ** 2 / (hop * channels)) for p in range(-9, 9))
    window /= np.linalg.norm(window)
    columns = [
        np.roll(window, shift) * np.exp(2j * np.pi * m * samples / channels)
        for m in range(channels)
        for shift in range(0, length, hop)
    ]
    return np.array(columns).T


@pytest.mark.parametrize(("n", "hop", "channels"), [(64, 4, 16), (51, 3, 9), (5, 4, 8), (199, 2, 4)])
def test_gabor_matches_dense_matrices(n, hop, channels):
    x, synthesis = noise(n), atoms(n, hop, channels)
    analysis = np.linalg.pinv(synthesis)
    canonical = analysis @ np.pad(x, (0, len(synthesis) - n))
    c = d = np.zeros_like(canonical)
    for _ in range(20):
        modulus = np.maximum(np.abs(c + d), 1e-300)
        v = (c + d) * np.maximum(modulus - np.abs(canonical).mean(), 0) / modulus - d
        d = canonical - analysis @ (synthesis @ v)
        c = d + v

    lattice = {"hop": hop, "channels": channels}
    for ours, dense in [
        (gabor_analysis(x, **lattice), canonical),
        (basis_pursuit(x, steps=20, **lattice), c),
    ]:
        close(ours, dense.reshape(channels, -1)[: channels // 2 + 1], 1e-10)
        close(gabor_synthesis(ours, n, **lattice), x)


def test_basis_pursuit_recovers_sparse_coefficients_at_any_scale():
    lattice = {"hop": 4, "channels": 16}
    planted = np.zeros((9, 16), complex)
    planted[[2, 6, 4], [1, 6, 11]] = [1, 2j, -1.5]
    x = gabor_synthesis(planted, 64, **lattice)
    found = basis_pursuit(x, steps=1000, **lattice)
    close(found, planted, 1e-3)
    close(basis_pursuit(1000 * x, **lattice), 1000 * basis_pursuit(x, **lattice), 1e-9)


def test_inverses_refuse_coefficients_of_another_length():
    with pytest.raises(UsageError, match="coefficients"):
        inverse_gft(gft_coefficients(noise(64)), 80)
    with pytest.raises(UsageError, match="coefficients"):
        gabor_synthesis(gabor_analysis(noise(300)), 600)

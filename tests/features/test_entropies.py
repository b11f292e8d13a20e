import math
from collections import Counter
from itertools import combinations

import antropy
import numpy as np
import pytest

from afplatform.errors import UsageError
from afplatform.features.entropies import (
    robust_permutation_entropy,
    sample_entropy,
    shannon_entropy,
    spectral_entropy,
)
from afplatform.features.template_matches import count_matches

ENTROPIES = [sample_entropy, shannon_entropy, spectral_entropy, robust_permutation_entropy]


def series(kind, n):
    noise = np.random.default_rng(n).normal(size=n)
    return {"noise": noise, "walk": noise.cumsum(), "ties": np.round(3 * noise) / 10, "flat": np.ones(n)}[
        kind
    ]


@pytest.mark.parametrize("kind", ["noise", "walk", "ties", "flat"])
@pytest.mark.parametrize(
    ("n", "order", "tolerance"),
    [(4, 2, 1.0), (65, 1, 0.1), (300, 4, 0.3), (300, 2, 0.0), (1026, 2, 0.2), (1027, 2, 0.1), (2100, 3, 0.2)],
)
def test_matches_are_counted_exactly(kind, n, order, tolerance):
    x = series(kind, n)
    near = np.abs(x[:, None] - x) <= tolerance
    alike, counts = np.triu(np.ones((n - order, n - order), bool), 1), []
    for k in range(order + 1):
        alike &= near[k : n - order + k, k : n - order + k]
        counts.append(np.count_nonzero(alike))
    assert count_matches(x, order, tolerance) == tuple(counts[-2:])


@pytest.mark.parametrize("kind", ["noise", "walk", "ties", "flat"])
@pytest.mark.parametrize("n", [3, 4, 12, 500, 4999, 5000])
@pytest.mark.parametrize(("order", "tolerance"), [(2, None), (2, 0.1), (3, 0.0)])
def test_sample_entropy_equals_antropy(kind, n, order, tolerance):
    x = series(kind, n)
    with np.errstate(all="ignore"):
        expected = antropy.sample_entropy(x, order, tolerance)
    assert sample_entropy(x, order, tolerance) == pytest.approx(expected, abs=1e-12, nan_ok=True)


def test_sample_entropy_is_infinite_if_no_match_lasts():
    assert sample_entropy([0, 0, 5, 0, 0, 9], 2, 0.5) == math.inf


@pytest.mark.parametrize("kind", ["noise", "walk", "ties"])
@pytest.mark.parametrize("n", [2, 7, 256, 1009])
@pytest.mark.parametrize("normalize", [False, True])
def test_spectral_entropy_equals_antropy(kind, n, normalize):
    x = series(kind, n)
    expected = antropy.spectral_entropy(x, 100, normalize=normalize)
    assert spectral_entropy(x, normalize=normalize) == pytest.approx(expected, abs=1e-12)


def test_shannon_entropy_counts_bins():
    assert shannon_entropy([0.1, -0.4, 1.2, -3], 1) == pytest.approx(1.5)
    assert shannon_entropy([0.1, -0.4, 1.2, -3], 0) == pytest.approx(2)
    gaussian_bits = math.log2(math.sqrt(2 * math.pi * math.e) / 0.1)
    assert shannon_entropy(7 * series("noise", 50_000)) == pytest.approx(gaussian_bits, abs=0.01)


@pytest.mark.parametrize("kind", ["noise", "walk", "ties"])
@pytest.mark.parametrize(("order", "delay"), [(2, 1), (3, 2), (5, 1)])
def test_without_a_threshold_permutation_entropy_equals_antropy(kind, order, delay):
    x = series(kind, 800)
    expected = antropy.perm_entropy(x, order + 1, delay) * math.log(2) / order
    assert robust_permutation_entropy(x, order, 0, delay=delay) == pytest.approx(expected)


@pytest.mark.parametrize("kind", ["noise", "ties", "flat"])
@pytest.mark.parametrize("order", [1, 2, 3, 4, 7])
def test_robust_permutation_entropy_follows_its_definition(kind, order):
    x, counts = series(kind, 300), Counter()
    for start in range(len(x) - order):
        points = x[start : start + order + 1]
        if np.mean([abs(a - b) < 0.2 for a, b in combinations(points, 2)]) < 1 / 4:
            counts[tuple(np.argsort(points, kind="stable"))] += 1
    expected = -sum(c / counts.total() * math.log(c / counts.total()) for c in counts.values()) / order
    assert robust_permutation_entropy(x, order, 0.2) == pytest.approx(expected)


@pytest.mark.parametrize("entropy", ENTROPIES)
def test_unit_sign_and_memory_layout_do_not_matter(entropy):
    x = series("walk", 900)[::3]
    x.flags.writeable = False
    assert entropy(x) == pytest.approx(entropy((-1000 * x).tolist()))


@pytest.mark.parametrize("entropy", ENTROPIES)
@pytest.mark.parametrize("x", [[], [1, 2, np.nan, 1, 2, 1, 2], [1, 2, np.inf, 1, 2, 1, 2]])
def test_undefined_is_nan(entropy, x):
    assert math.isnan(entropy(x))


def test_a_constant_has_no_spectrum_and_one_bin():
    assert math.isnan(spectral_entropy(np.full(30, 0.1)))
    assert shannon_entropy(np.full(30, 0.1)) == 0


@pytest.mark.parametrize(
    ("entropy", "name", "value"),
    [
        (sample_entropy, "order", 0),
        (sample_entropy, "order", 1.5),
        (sample_entropy, "tolerance", -1),
        (shannon_entropy, "bin_width", np.nan),
        (robust_permutation_entropy, "order", 17),
        (robust_permutation_entropy, "delay", 0),
        (robust_permutation_entropy, "threshold", -1),
    ],
)
def test_a_wrong_argument_is_named(entropy, name, value):
    with pytest.raises(UsageError, match=name):
        entropy(np.arange(30), **{name: value})


@pytest.mark.parametrize("entropy", ENTROPIES)
def test_a_table_is_refused(entropy):
    with pytest.raises(UsageError, match="one-dimensional"):
        entropy(np.ones((2, 30)))

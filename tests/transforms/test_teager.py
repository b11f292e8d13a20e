import numpy as np
import pytest

from afplatform.transforms.teager import teager


@pytest.mark.parametrize("radians", [0.05, 1.0, 2.5])
def test_a_tone_has_constant_energy(radians):
    energy = teager(3 * np.cos(radians * np.arange(50) + 0.4))
    np.testing.assert_allclose(energy, np.full(48, (3 * np.sin(radians)) ** 2))


def test_rows_of_small_integers_do_not_overflow():
    counts = np.array([[100, 1000, 200, 5], [1, 2, 3, 4]], np.int16)
    assert teager(counts).tolist() == [[980_000, 35_000], [1, 1]]


@pytest.mark.parametrize("n", [0, 1, 2])
def test_under_three_samples_give_nothing(n):
    assert teager(np.ones(n)).shape == (0,)

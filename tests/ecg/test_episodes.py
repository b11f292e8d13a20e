import itertools

import numpy as np
import pytest
from scipy.special import logit

from afplatform.ecg import episodes
from afplatform.ecg.episodes import in_af, runs


def test_the_course_is_the_best_of_all_possible_ones():
    rng = np.random.default_rng(0)
    for _ in range(200):
        p_af = rng.beta(0.4, 0.4, rng.integers(1, 10))
        cap = logit(episodes._SUREST)
        evidence = np.clip(logit(p_af) - logit(episodes._NEUTRAL), -cap, cap)
        courses = np.array([in_af(p_af), *itertools.product([False, True], repeat=len(p_af))])
        scores = courses @ evidence - episodes._CHANGE_COST * np.diff(courses).sum(axis=1)
        assert scores[0] >= scores.max() - 1e-9


def test_one_cell_neither_makes_nor_breaks_an_episode():
    assert not in_af(np.array([0.0, 0, 0, 1, 0, 0, 0])).any()
    assert in_af(np.array([1.0, 1, 1, 0, 1, 1, 1])).all()


def test_an_unanalysed_cell_is_never_in_af():
    assert runs(in_af(np.array([0.99, 0.99, np.nan, 0.99, 0.99]))) == [(0, 2), (3, 5)]
    assert not in_af(np.full(3, np.nan)).any()


@pytest.mark.parametrize("onset", [True, False])
@pytest.mark.parametrize("pattern", [[0.9], [0.55, 1.2]], ids=["sinus", "bigeminy"])
def test_a_change_is_placed_at_the_beat_where_the_intervals_change(onset, pattern):
    rng, errors_s = np.random.default_rng(0), []
    for _ in range(40):
        sides = np.resize(pattern, 50) * rng.normal(1, 0.015, 50), rng.lognormal(-0.45, 0.2, 50)
        beats_s = np.cumsum(np.concatenate(sides if onset else sides[::-1]))
        found_s = episodes.change_at_beat(beats_s, beats_s[49] + rng.uniform(-5, 5), 0, 200, onset=onset)
        assert found_s in beats_s
        errors_s.append(abs(found_s - beats_s[49]))
    assert np.quantile(errors_s, 0.75) < 1.3


def test_without_beats_on_both_sides_a_change_stays_where_it_is():
    assert episodes.change_at_beat(np.arange(50.0), 50, 0, 100, onset=True) == 50
    assert episodes.change_at_beat(np.empty(0), 50, 0, 100, onset=False) == 50

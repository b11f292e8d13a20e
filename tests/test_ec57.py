import numpy as np

from afplatform.rhythms import Rhythm
from benchmarks.ec57 import compare_episodes


def test_episodes_are_counted_by_overlap_and_flutter_counts_neither_way():
    names = ["N", "AFIB", "N", "AFL", "AFIB", "N"]
    rhythms = [
        Rhythm(*span, name)
        for *span, name in zip(
            [0, 100, 200, 300, 400, 410], [100, 200, 300, 400, 410, 500], names, strict=True
        )
    ]
    found = np.array([[10, 30], [90, 120], [150, 200], [320, 340]])
    assert compare_episodes(rhythms, found) == {
        "af_s": 110,
        "rest_s": 290,
        "hit_s": 70,
        "false_s": 30,
        "episodes": 2,
        "episodes_hit": 1,
        "long_episodes": 1,
        "long_episodes_hit": 1,
        "true_alarms": 2,
        "false_alarms": 1,
    }

import math
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest

import bayesplank as bp
from bayesplank._data.classes import Recording


def bounds(values, scale, coding, effort=1.0, per_effort=False):
    recording = Recording("y", scale, coding, effort, per_effort)
    classes = recording.read(pd.DataFrame({"y": values}))[0]
    return list(zip(classes.lower, classes.upper, strict=True))


def test_six_means_three_things():
    found = [bounds([6], bp.scales.CPR, coding)[0] for coding in ("class", "value", "count")]
    assert found == [(26, 50), (4, 11), (4, 11)]
    assert bounds([7], bp.scales.CPR, "count") == [(4, 11)]


def test_accepted_values_are_per_effort():
    assert bounds([850, 0, 50], bp.scales.CPR, "value", 1 / 50) == [(12, 25), (0, 0), (1, 1)]


def test_classes_per_haul_bound_the_pooled_count():
    found = bounds([1, 2, 3, 6], bp.scales.VILLEFRANCHE, "class", 5.0, per_effort=True)
    assert found == [(0, 0), (1, 15), (16, 85), (1751, np.inf)]


@pytest.mark.parametrize("hauls", ["1", "3", "2.5", "1.1", "0.7"])
def test_every_pooled_count_lies_in_the_class_of_its_rounded_up_mean(hauls):
    counts, scale = np.arange(1200), bp.scales.VILLEFRANCHE
    labels = scale.classify([math.ceil(int(count) / Fraction(hauls)) for count in counts])
    expected = [
        (counts[labels == k].min(), counts[labels == k].max() if k < 6 else np.inf) for k in labels
    ]
    assert bounds(labels, scale, "class", float(hauls), per_effort=True) == expected
    assert bounds(counts, scale, "count", float(hauls), per_effort=True) == expected

import numpy as np
import pytest

import bayesplank as bp


def test_the_presets():
    assert bp.scales.VILLEFRANCHE.classes == (1, 2, 3, 4, 5, 6)
    assert bp.scales.VILLEFRANCHE.lower == (0, 1, 4, 18, 81, 351)
    assert bp.scales.CPR.lower == (0, 1, 2, 3, 4, 12, 26, 51, 126, 251, 501, 1001, 2001)
    assert bp.scales.CPR.classify(bp.scales.CPR.values).tolist() == list(range(13))
    assert bp.scales.CPR.upper[-1] == bp.scales.VILLEFRANCHE.upper[-1] == np.inf


def test_bounds_are_inclusive():
    found = bp.scales.VILLEFRANCHE.classify([0, 1, 3, 4, 17, 18, 350, 351, 1e9])
    assert found.tolist() == [1, 2, 2, 3, 3, 4, 5, 6, 6]


@pytest.mark.parametrize("count", [-1, 2.5, np.nan, 18])
def test_a_count_off_the_scale(count):
    with pytest.raises(bp.DataError, match="on no class"):
        bp.Scale(upper=[0, 3, 17]).classify([1, count])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"upper": [3, 0]}, "increasing"),
        ({"upper": [0, 0, 3]}, "increasing"),
        ({"upper": [0, 2.5]}, "whole"),
        ({"upper": [0, np.nan]}, "whole"),
        ({"upper": [np.inf]}, "two or more"),
        ({"upper": 5}, "list of numbers"),
        ({"upper": [0, 3], "first_class": 0.5}, "first_class"),
        ({"upper": [0, 3], "values": [0]}, "each of the 2 classes"),
        ({"upper": [0, 3], "values": [0, 6]}, "6 lies outside its class, 1–3"),
    ],
)
def test_a_bad_scale(arguments, message):
    with pytest.raises(bp.DataError, match=message):
        bp.Scale(**arguments)


def test_the_bounds_of_class_labels():
    lower, upper = bp.scales.VILLEFRANCHE.bounds([1, 3, 6])
    assert (lower.tolist(), upper.tolist()) == ([0, 4, 351], [0, 17, np.inf])
    with pytest.raises(bp.DataError, match="0 is not a class"):
        bp.scales.VILLEFRANCHE.bounds([1, 0])

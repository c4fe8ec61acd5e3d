"""The binned negative binomial on NumPy arrays."""

import numpy as np
from numpy.typing import ArrayLike

from bayesplank._data import dtypes
from bayesplank._errors import DataError
from bayesplank._families.negative_binomial import batched, mass
from bayesplank._text import digits
from bayesplank._types import Booleans, Floats


def _array(name: str, given: ArrayLike) -> Floats:
    try:
        return dtypes.array(given).astype(float)
    except (TypeError, ValueError) as error:
        raise DataError(f"{name} must hold numbers, with none missing ({error}).") from None


def _require(name: str, values: Floats, valid: Booleans, rule: str) -> None:
    if not valid.all():
        index = np.unravel_index(np.argmin(valid), valid.shape)
        place = f"{name}[{', '.join(map(str, index))}]" if index else name
        raise DataError(f"{place} is {digits(values[index])}, but must be {rule}.")


def _broadcast(**arrays: Floats) -> tuple[Floats, ...]:
    try:
        return np.broadcast_arrays(*arrays.values())
    except ValueError:
        shapes = ", ".join(f"{name} {values.shape}" for name, values in arrays.items())
        raise DataError(
            f"The shapes do not match: {shapes}. Give one value for each row."
        ) from None


def checked_bounds(lower: ArrayLike, upper: ArrayLike) -> tuple[Floats, Floats]:
    low, high = _broadcast(lower=_array("lower", lower), upper=_array("upper", upper))
    valid = (low >= 0) & (low <= mass.MAX_COUNT) & (low == np.floor(low))
    _require("lower", low, valid, "a whole number from 0 to 1e15; leave out missing samples")
    valid = (high >= low) & (high == np.floor(high))
    _require("upper", high, valid, "a whole number no less than lower, or inf for an open class")
    return low, high


def binned_logpmf(lower: ArrayLike, upper: ArrayLike, mu: ArrayLike, gamma: ArrayLike) -> Floats:
    """log P(lower <= Y <= upper) for a negative binomial count Y.

    It stays accurate far into both tails, and its cost does not grow with a class's width.

    Parameters
    ----------
    lower, upper
        Inclusive bounds. Equal bounds are an exact count, and `upper` may be infinite.
    mu
        The mean.
    gamma
        The overdispersion: the variance is mu + gamma mu². Zero is the Poisson distribution.
        PyMC's ``alpha`` is 1 / gamma.

    Returns
    -------
    ndarray
        Of the shape to which the four arguments broadcast.

    Examples
    --------
    >>> binned_logpmf([4, 126, 200], [11, 250, np.inf], mu=5, gamma=0.5).round(4).tolist()
    [-0.7346, -38.7846, -63.2315]
    """
    low, high = checked_bounds(lower, upper)
    mean, spread = _array("mu", mu), _array("gamma", gamma)
    _require("mu", mean, (mean >= 0) & (mean <= mass.MAX_MEAN), "between 0 and 1e80")
    _require("gamma", spread, (spread >= 0) & (spread <= mass.MAX_GAMMA), "between 0 and 1e50")
    with np.errstate(divide="ignore"):
        arrays = _broadcast(lower=low, upper=high, mu=np.log(mean), gamma=spread)
    logp = batched.bin_terms(*(array.flatten() for array in arrays))[0]
    return logp.reshape(arrays[0].shape)[()]

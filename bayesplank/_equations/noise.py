"""Process noise in a system: dx = f(x) dt + process_sd · x dW, in Itô's sense."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bayesplank._equations.parsed import Equations
from bayesplank._errors import DataError, choices

# The solver carries each covariance plus this, which makes its error control absolute.
OFFSET = 1.0


@dataclass(frozen=True)
class Noise:
    """Which states are `noisy`, and the coordinates in which a Gaussian filter follows them all.

    A state's coordinate is its logarithm if its entry in `sizes` is zero, and otherwise its value
    over that size. `observed` has each series' output, and whether its logarithm is taken.
    """

    noisy: tuple[str, ...]
    sizes: tuple[float, ...]
    observed: tuple[tuple[str, bool], ...]


def noisy_states(given: object, equations: Equations) -> tuple[str, ...]:
    """From ``process_noise=``."""
    states = equations.states
    if isinstance(given, bool | np.bool_):
        given = states if given else ()
    given = [given] if isinstance(given, str) else given
    if not isinstance(given, Sequence):
        raise DataError(
            f"process_noise must be True, False or a list of states, not {given!r}. For noise of a "
            "known size, add fixed={'process_sd': size}."
        )
    for name in given:
        if name not in states:
            raise DataError(
                f"process_noise names {name!r}, which is no state. {choices(name, states)}"
            )
    noisy = tuple(name for name in states if name in given)
    for weights in equations.totals() if noisy else ():
        if set(summed := np.array(states)[weights != 0].tolist()) & set(noisy):
            plain = np.ptp(own := weights[weights != 0]) < 1e-6 * np.abs(own).max()
            rest = " - ".join(["total", *summed[1:]]) if plain else "what is left of it"
            raise DataError(
                f"This system conserves a total of {', '.join(summed)}, which independent noise "
                f"would not. Drop the equation of {summed[0]}, and give definitions="
                f"{{{summed[0]!r}: {rest!r}}}. It then takes up the others' noise, and the total "
                "is kept."
            )
    return noisy

"""Starting values for a calibration with process noise.

The samples keep a filter on course, so its likelihood has few false maxima. It does have plateaus,
where a rate vanishes and the noise explains everything, and a weak pull keeps the search off them.
"""

from dataclasses import replace

import numpy as np

from bayesplank import _parallel as parallel
from bayesplank._inference.likelihood import Likelihood
from bayesplank._inference.mle import bounded
from bayesplank._types import Floats

_ROUND, _MOST_ROUNDS, _ENOUGH_HITS, _KEPT = 4, 8, 3, 3
_TRIED = 12  # points for each start, of which the best is taken
_PULL = 1 / 3**2


def modes(likelihood: Likelihood, rng: np.random.Generator) -> list[Floats]:
    """The best few maxima, drawn in from any ridge."""
    parameters = tuple(replace(each, edge=None) for each in likelihood.parameters)

    objective = replace(likelihood.objective, parameters=parameters)
    along, centre = objective.along(objective.axes), objective.point(likelihood.guess)
    spreads = np.array(
        [0.5 if p.edge or p.variable == "sigma" else 1.2 for p in likelihood.parameters.free]
    )
    bounds = centre + np.array([[-12.0], [12.0]])

    def pulled(point: Floats) -> tuple[float, Floats]:
        with np.errstate(all="ignore"):
            logp, gradient = along(point)
        return logp - _PULL * np.sum((point - centre) ** 2) / 2, gradient - _PULL * (point - centre)

    def from_best(points: Floats) -> tuple[Floats, float]:
        start = max(points, key=lambda point: pulled(point)[0])
        with np.errstate(all="ignore"):
            return bounded.maximise(pulled, start, bounds, np.ones_like, 0.05)[:2]

    ends: list[tuple[Floats, float]] = []
    for turn in range(_MOST_ROUNDS):
        points = centre + spreads * rng.normal(size=(_ROUND, _TRIED, len(centre)))
        points[0] = points[0] if turn else centre
        ends = sorted(
            [*ends, *parallel.each(from_best, list(points), True)], key=lambda end: -end[1]
        )
        if sum(logp > ends[0][1] - 0.2 for _, logp in ends) >= _ENOUGH_HITS:
            break
    kept = ends[:1]
    for end in ends[1:]:
        if ends[0][1] - 15 < end[1] < kept[-1][1] - 0.2 and len(kept) < _KEPT:
            kept.append(end)
    return [
        objective.complete([axis.natural(u) for axis, u in zip(objective.axes, point, strict=True)])
        for point, _ in kept
    ]

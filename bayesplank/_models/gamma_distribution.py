"""The gamma law below a detection limit, as a PyMC likelihood."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt


def _recorded(shape: Any, scale: Any, limit: Any, size: Any) -> Any:
    stock = pm.Gamma.dist(alpha=shape, beta=1 / scale, size=size)
    return pt.switch(stock < limit, 0.0, stock)


def _logp(value: Any, shape: Any, scale: Any, limit: Any) -> Any:
    """`pm.Censored` would censor a value at the limit, and underflows far below the mode."""
    x = pt.maximum(value, limit)
    density, z = pm.logp(pm.Gamma.dist(alpha=shape, beta=1 / scale), x), x / scale
    far = z < shape / 2
    ratios = pt.minimum(z, shape / 2)[..., None] / (shape[..., None] + np.arange(1.0, 45.0))
    series = density + pt.log(x / shape) + pt.log1p(pt.exp(pt.log(ratios).cumsum(-1)).sum(-1))
    direct = pt.log(pt.gammainc(shape, pt.switch(far | (value >= limit), shape, z)))
    return pt.switch(value < limit, pt.switch(far, series, direct), density)


def censored_gamma(name: str, shape: Any, scale: Any, limit: Any, observed: Any) -> Any:
    """Add stocks over "row" to the current model. One below its limit is recorded as zero."""
    return pm.CustomDist(
        name,
        shape,
        scale,
        limit,
        dist=_recorded,
        logp=_logp,
        observed=observed,
        dims="row",
        class_name="CensoredGamma",
    )

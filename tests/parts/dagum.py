"""A new family in one file, as docs/architecture.md describes: skewed, with heavy tails."""

import math

import numpy as np
from scipy import stats

import bayesplank as bp
from bayesplank._families.family import Family, sigma
from bayesplank._jit.compiling import leaf
from bayesplank._predictors.parameters import Parameter
from bayesplank._predictors.ranges import Range


@leaf
def kernel(lower, upper, level, own, out):
    """A logistic distribution of the logarithm, skewed by raising its CDF to a power."""
    scale, power = own[0], own[1]
    b = math.log(upper / level) / scale
    softplus = np.logaddexp(0.0, -b)
    above = math.exp(-np.logaddexp(0.0, b))
    if lower == upper:
        out[0] = math.log(power / (scale * upper)) - b - (power + 1) * softplus
        by_b = (power + 1) * above - 1
        by_shift, by_stretch, out[5] = by_b, by_b * b + 1, 1 / power - softplus
    else:
        a = math.log(lower / level) / scale if lower > 0 else -1e100
        before, b = np.logaddexp(0.0, -a), min(b, 1e100)
        share = -math.expm1(power * (softplus - before))
        at_b = power * above / share
        at_a = power * (1 - share) / share * math.exp(-np.logaddexp(0.0, a))
        out[0] = math.log(share) - power * softplus
        by_shift = at_b - at_a
        by_stretch = at_b * b - at_a * a
        out[5] = (before * (1 - share) - softplus) / share
    out[1], out[3] = -by_shift / (scale * level), -by_stretch / scale
    out[2], out[4], out[6] = 1 / (3 * (scale * level) ** 2), 1.4 / scale**2, 1 / power**2


class Dagum(Family, name="dagum"):
    title, kernel = "Dagum", kernel
    sentence = "{sample} is Dagum distributed about {level}, with spread {sigma} and skew {power}"

    def parameters(self, rough):
        prior = bp.Prior("LogNormal", mu=0, sigma=0.5)
        return [sigma("spread of the logarithm"), Parameter("power", Range(0), prior, "skew")]

    def distribution(self, level, scale, power):
        return stats.burr(1 / scale, power, scale=level)

    def pymc(self, level, scale, power):
        return None

    def pymc_draw(self, size, level, scale, power):
        import pymc as pm

        return level * (pm.Uniform.dist(size=size) ** (-1 / power) - 1) ** -scale

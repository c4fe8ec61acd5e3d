"""The exact transition density of the stochastic logistic equation.

With c = f²/r, shape b = 1/c − 1, u = log(x / Kc) and τ = f² t, the equation is
du = (b − eᵘ) dτ + √2 dW. Its Fokker–Planck operator is similar to the Schrödinger operator of the
Morse potential, whose heat kernel is a single integral over the Hartman–Watson function θ. For a
move from u to v, let d = (v − u)/2, Z = exp((u + v)/2) and R = √(r² + Z²). Then

    p(v | u) = exp(b d − Z sinh d − b² τ/4) ∫ ((Z + R)/r)^(b + 1) exp(−R cosh d) θ(r, τ/2) dr / 2R.

The integrand is positive with one peak, so the trapezoid rule in log r keeps its relative accuracy
for any gap and far into the tails. Moves that share b and τ share their nodes, and are vectorised.
"""

import math

import numpy as np

from bayesplank._jit.compiling import leaf
from bayesplank._jit.special import log_deficit, stirling_error, vector_exp, vector_log
from bayesplank._processes.logistic.hartman_watson import HIGHEST, LONGEST, LOWEST, MEMO, log_theta
from bayesplank._types import Floats

BATCH = 448  # the most moves in one call
# The scratch array holds θ's memo, then these rows. Fixed offsets show that they do not overlap.
SCRATCH = MEMO + 9 * BATCH
WORK = SCRATCH + 2 * BATCH  # with room for u and v
_Z, _COSH, _FIRST, _LAST, _SUM, _BY_Z, _BY_COSH, _BY_B, _BY_T = range(MEMO, SCRATCH, BATCH)
_NEGLIGIBLE = 1e-10
# The least randomness, and the least f² × gap. Below it rounding errors would swamp the density.
LEAST_NOISE = 1e-8


@leaf
def _mixed(u: float, v: float, b: float, tau: float) -> bool:
    """Whether the start is forgotten, by a bound on the slowest mode's share of the density."""
    rate, centre = b - 1 if b > 2 else b * b / 4, math.log1p(b)
    distance = max(centre - u, 0.0) + max(centre - v, 0.0)
    return rate * tau > 22 + centre + min(b / 2, 1.0) * distance or tau > 2 * LONGEST


@leaf
def stationary(v: Floats, count: int, b: float, out: Floats) -> None:
    """The gamma distribution, in the form of `transitions`."""
    error, error_derivative = stirling_error(b)
    for i in range(count):
        offset = v[i] - math.log(b)
        excess = math.expm1(offset)
        deficit = log_deficit(excess, 1 + excess) if offset > -1 else excess - offset
        out[0, i] = 0.5 * math.log(b / (2 * math.pi)) - error - b * deficit
        out[1, i], out[2, i], out[4, i] = 0.0, -b * excess, 0.0
        out[3, i] = offset + (0.5 - error_derivative) / b


@leaf
def _derivative(log_rho: float, z: float, cosh: float, b: float, t: float, memo: Floats) -> float:
    r = math.exp(log_rho) / t
    root = math.sqrt(r * r + z * z)
    share = r * r / root
    return 1 - (b + 1) * z / root - share * (cosh + 1 / root) + log_theta(log_rho, t, memo)[1]


@leaf
def _peak(z: float, cosh: float, b: float, t: float, spacing: float, memo: Floats) -> float:
    """Where the integrand is highest, to within a node or two: secant steps, kept in a bracket."""
    low, high, at, curvature = LOWEST, HIGHEST, 0.0, 3.0 / t + 1.0
    derivative = _derivative(at, z, cosh, b, t, memo)
    for _ in range(60):
        low, high = (at, high) if derivative > 0 else (low, at)
        step = min(derivative / curvature, 2.0)
        if abs(step) < spacing or high - low < spacing:
            break
        ahead = at + step if low < at + step < high else (low + high) / 2
        new = _derivative(ahead, z, cosh, b, t, memo)
        curvature, at, derivative = max((derivative - new) / (ahead - at), 0.5 / t), ahead, new
    return at


@leaf
def _add_node(log_rho: float, first: bool, count: int, b: float, t: float, work: Floats) -> None:
    """Add one node to every move's sums, relative to that move's first node."""
    theta, _, theta_derivative = log_theta(log_rho, t, work)
    underflow = max(-300.0 - log_rho, 0.0)
    r = math.exp(log_rho + underflow) / t
    inverse = 1 / r
    for i in range(count):
        z, cosh = work[_Z + i], work[_COSH + i]
        root = math.sqrt(r * r + z * z)
        power = vector_log((z + root) * inverse) + underflow
        exponent = b * power - cosh * root + theta
        work[_FIRST + i] = exponent if first else work[_FIRST + i]
        reciprocal = 1 / root
        share = z * reciprocal
        weight = vector_exp(exponent - work[_FIRST + i]) * (1 + share)
        work[_LAST + i] = weight
        work[_SUM + i] += weight
        work[_BY_Z + i] += weight * share * (b + 1 - cosh * z - share)
        work[_BY_COSH + i] += weight * root
        work[_BY_B + i] += weight * power
        work[_BY_T + i] += weight * (
            theta_derivative - 1 + share * (b + 1 - share) + cosh * r * r * reciprocal
        )


@leaf
def _integrate(
    u: Floats, v: Floats, start: int, count: int, b: float, tau: float, work: Floats, out: Floats
) -> bool:
    """False if the moves' peaks lie too far apart to share nodes."""
    t, widest = tau / 2, 0.0
    for i in range(count):
        d = (v[start + i] - u[start + i]) / 2
        widest = max(widest, abs(d))
        grown = vector_exp(d)
        work[_Z + i], work[_COSH + i] = vector_exp(u[start + i] + d), (grown + 1 / grown) / 2
        for row in (_SUM, _BY_Z, _BY_COSH, _BY_B, _BY_T):
            work[row + i] = 0.0
    spacing = 1 / math.sqrt((3.4 + widest) / t + 7.0)
    middle = count // 2
    peak = _peak(work[_Z + middle], work[_COSH + middle], b, t, spacing, work)
    _add_node(peak, True, count, b, t, work)
    for step in (spacing, -spacing):
        at, unfinished = peak + step, True
        while unfinished and LOWEST < at < HIGHEST:
            _add_node(at, False, count, b, t, work)
            at, unfinished, huge = at + step, False, False
            for i in range(count):
                unfinished |= work[_LAST + i] > _NEGLIGIBLE * work[_SUM + i]
                huge |= work[_LAST + i] > 1e40
            if huge:
                return False
    for i in range(count):
        d = (v[start + i] - u[start + i]) / 2
        z, cosh, total = work[_Z + i], work[_COSH + i], work[_SUM + i]
        sinh = math.sinh(d)
        by_middle = work[_BY_Z + i] / total - z * sinh
        by_half = b - z * cosh - sinh * work[_BY_COSH + i] / total
        outside = b * d - z * sinh - b * b * tau / 4
        out[0, start + i] = outside + work[_FIRST + i] + vector_log(total * spacing / tau)
        out[1, start + i], out[2, start + i] = (by_middle - by_half) / 2, (by_middle + by_half) / 2
        out[3, start + i] = d - b * tau / 2 + work[_BY_B + i] / total
        out[4, start + i] = work[_BY_T + i] / total - b * b * tau / 4
    return True


@leaf
def _impossible(out: Floats, i: int) -> None:
    out[0, i] = -np.inf
    out[1, i] = out[2, i] = out[3, i] = out[4, i] = 0.0


@leaf
def transitions(
    u: Floats, v: Floats, count: int, b: float, tau: float, work: Floats, out: Floats
) -> None:
    """Fill five rows of `out`: log p(v | u), and its derivatives in u, v, b and log τ.

    `work` starts as SCRATCH zeros. Only the first `count` moves are used.
    """
    lowest_u, lowest_v, possible = np.inf, np.inf, b > 0 and tau > 0
    for i in range(count):
        lowest_u, lowest_v = min(lowest_u, u[i]), min(lowest_v, v[i])
        possible &= -250 < u[i] < 100 and -250 < v[i] < 100
    if not possible:
        for i in range(count):
            _impossible(out, i)
    elif _mixed(lowest_u, lowest_v, b, tau):
        stationary(v, count, b, out)
    elif not _integrate(u, v, 0, count, b, tau, work, out):
        for i in range(count):
            if not _integrate(u, v, i, 1, b, tau, work, out):
                _impossible(out, i)


@leaf
def kernel(
    values: Floats, gap: float, before: Floats, after: Floats, count: int, work: Floats, out: Floats
) -> None:
    """The process's kernel, for moves of the log stock. `values` is r, K and randomness."""
    r, capacity, c = values[0], values[1], max(values[2], LEAST_NOISE)
    u, v, pace = work[SCRATCH:], work[SCRATCH + BATCH :], r * gap
    # How log c and log τ, as used, follow log r and log c.
    c_by_r, c_by_c, tau_by_r = 0.0, 1.0 * (values[2] >= LEAST_NOISE), 1.0
    if 0 < c * pace < LEAST_NOISE:  # more noise, on the same deterministic trajectory
        c, tau_by_r, c_by_c = min(LEAST_NOISE / pace, 0.5), 0.0, 0.0
        c_by_r = -1.0 * (c < 0.5)
    b, scale = (1 - c) / c, math.log(capacity * c)
    for k in range(count):
        u[k], v[k] = before[k] - scale, after[k] - scale
    if not (0 < r < np.inf and 0 < capacity < np.inf and 0 < values[2] < 1):
        for k in range(count):
            _impossible(out, k)
    elif gap == np.inf:
        stationary(v, count, b, out)
    else:
        transitions(u, v, count, b, max(c * pace, LEAST_NOISE), work, out)
    per_r, per_capacity, per_c = 1 / r, 1 / capacity, c_by_c / c
    for k in range(count):
        by_scale, by_tau = -out[1, k] - out[2, k], out[4, k]
        by_c = by_scale - out[3, k] / c
        out[3, k] = (by_tau * tau_by_r + by_c * c_by_r) * per_r
        out[4, k], out[5, k] = by_scale * per_capacity, (by_c + by_tau) * per_c

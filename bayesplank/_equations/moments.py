"""The equations of a noisy system's mean and covariance in a second-order Gaussian filter.

In the coordinates z of `Noise`, the system is dz = g(z) dt + noise, where for a logarithm g is the
rate per head less process_sd² / 2. With its Jacobian J and Hessians H at the mean m,

    dm/dt = g(m) + ½ trace(H P),    dP/dt = J P + P Jᵀ + Q.

An extended Kalman filter lacks the term in H, and so takes a prey's median for its mean.

This is a system like any other, so the solver gives its sensitivities. Its states are the means and
then the lower triangle of P by rows, plus OFFSET. Its parameters end in the noises' sds. The
outputs are those states as the solver carries them; and for each series, the mean η of what is
observed, the variance of that, and its covariance with each coordinate.
"""

import sympy

from bayesplank._equations import symbolic
from bayesplank._equations.generate import TIME, Symbolic, symbols
from bayesplank._equations.noise import OFFSET, Noise
from bayesplank._equations.parsed import Equations
from bayesplank._equations.solver import layout


def of(equations: Equations, noise: Noise) -> Symbolic:
    system, n = Symbolic.of(equations), len(equations.states)
    pairs = [(i, j) for i in range(n) for j in range(i + 1)]
    y = symbols("y", n + len(pairs))
    p = symbols("p", len(system.parameters) + len(noise.noisy))
    sds = dict(zip(noise.noisy, p[len(system.parameters) :], strict=True))
    entries = dict(zip(pairs, y[n:], strict=True))
    covariance = sympy.Matrix(n, n, lambda i, j: entries[max(i, j), min(i, j)] - OFFSET)
    scaled = {x: size * x for x, size in zip(y, noise.sizes, strict=False) if size}
    calculus = symbolic.Calculus([*y, *system.forcings, TIME])

    def gradient(value: sympy.Expr) -> list[sympy.Expr]:
        return [calculus.derivative(value, x) * (1 if x in scaled else x) for x in y[:n]]

    drift, added = [], sympy.zeros(n)
    for i, (name, size) in enumerate(zip(equations.states, noise.sizes, strict=True)):
        rate, variance = system.rates[i], sds.get(name, sympy.S.Zero) ** 2
        per_head = system.kinds[i] == layout.LOGARITHMIC
        if size:
            drift.append((rate * y[i] if per_head else rate).xreplace(scaled) / size)
        else:
            drift.append((rate if per_head else rate / y[i]).xreplace(scaled) - variance / 2)
        added[i, i] = variance * (y[i] ** 2 if size else 1)
    jacobian = list(map(gradient, drift))
    hessians = (sympy.Matrix(list(map(gradient, row))) for row in jacobian)
    rates = [g + (each * covariance).trace() / 2 for g, each in zip(drift, hessians, strict=True)]
    carried = sympy.Matrix(jacobian) * covariance
    rates += [carried[i, j] + carried[j, i] + added[i, j] for i, j in pairs]

    outputs = [x if x in scaled else symbolic.logarithm(x) for x in y[:n]] + y[n:]
    for name, logged in noise.observed:
        value = system.outputs[equations.outputs.index(name)].xreplace(scaled)
        slopes = sympy.Matrix(gradient(value)) / (value if logged else 1)
        cross = covariance * slopes
        outputs += [symbolic.logarithm(value) if logged else value, slopes.dot(cross), *cross]
    kinds = [layout.SIGNED if size else layout.LOGARITHMIC for size in noise.sizes]
    kinds += [layout.SIGNED] * len(pairs)
    return Symbolic(y, p, system.forcings, system.positive, kinds, rates, outputs)

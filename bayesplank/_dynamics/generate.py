"""A system's equations and their derivatives, written out as one function for Numba.

None of the user's text reaches the source: names become numbered slots, and numbers are reprinted.
`_kernels/ode_layout.py` describes what the function does.
"""

import math
from collections.abc import Sequence
from functools import reduce
from typing import Any

import numpy as np
import sympy
from sympy.printing.pycode import PythonCodePrinter

from bayesplank._dynamics.equations import POSITIVE, Equations
from bayesplank._dynamics.expressions import ARITHMETIC, Node
from bayesplank._errors import DataError
from bayesplank._kernels import ode_layout as layout

_FUNCTIONS = {"abs": sympy.Abs, "min": sympy.Min, "max": sympy.Max} | {
    name: getattr(sympy, name) for name in ("exp", "log", "sqrt", "sin", "cos", "tanh")
}
_UNROLLED = 100  # entries; more would take long to compile
_OPERATIONS = ARITHMETIC | _FUNCTIONS


class _Printer(PythonCodePrinter):
    def _print_Float(self, number: Any) -> str:
        return repr(float(number))

    def _print_Integer(self, number: Any) -> str:
        return str(number) if abs(number) < 10**6 else repr(float(number))

    def _print_Heaviside(self, step: Any) -> str:
        return f"(0.5 + 0.5 * np.sign({self._print(step.args[0])}))"

    def _print_Max(self, choice: Any, name: str = "maximum") -> str:
        """Python's own would pass over a NaN."""
        return reduce(
            lambda a, b: f"np.{name}({a}, {b})", (f"1.0 * ({self._print(a)})" for a in choice.args)
        )

    def _print_Min(self, choice: Any) -> str:
        return self._print_Max(choice, "minimum")

    def _print_sign(self, sign: Any) -> str:
        return f"np.sign({self._print(sign.args[0])})"


def _symbolic(node: Node, known: dict[str, Any]) -> Any:
    if not list(node.names()):
        with np.errstate(all="ignore"):
            value = float(node.function()({}))
        if not math.isfinite(value):
            raise DataError("An equation has a constant that is not finite. Check its numbers.")
        return (
            sympy.Integer(value)
            if value.is_integer() and abs(value) < 100
            else sympy.Float(value, 17)
        )
    if not node.parts:
        return known[node.label]
    return _OPERATIONS[node.label](*(_symbolic(part, known) for part in node.parts))


def _per_head(rate: Any, state: Any) -> Any:
    """rate / state if the state is a factor of every term, or else None."""
    if (
        rate == state
        or rate == 0
        or (rate.is_Pow and rate.base == state and rate.exp.is_number and rate.exp >= 1)
    ):
        return rate / state
    parts = [_per_head(part, state) for part in rate.args] if rate.is_Add or rate.is_Mul else [None]
    if rate.is_Add:
        return None if None in parts else sympy.Add(*parts)
    for i, part in enumerate(parts):
        if part is not None:
            return sympy.Mul(*rate.args[:i], part, *rate.args[i + 1 :])
    return None


def _slope(expression: Any, symbol: Any) -> Any:
    """The derivative, in a form that is finite where the base of a power is zero."""
    slope = sympy.powsimp(sympy.diff(expression, symbol), deep=True, combine="exp")
    return slope.replace(sympy.log, lambda x: sympy.log(sympy.Max(x, 1e-300)))


def _kinds(equations: Equations, per_head: Sequence[Any]) -> list[int]:
    """A state in a conserved total stays linear, so that the total is kept to rounding error."""
    rng, names = np.random.default_rng(1), (*equations.parameters, *equations.forcings, "t")
    known = dict(zip(names, rng.uniform(0.3, 0.9, len(names)), strict=True))
    summed = np.abs(equations.conserved(known, np.ones(len(per_head)))).sum(axis=0) > 0
    return [
        layout.SIGNED
        if equations.bounds[name] != POSITIVE
        else layout.SUPPLIED
        if rate is None
        else layout.BREEDING
        if linear
        else layout.LOGARITHMIC
        for name, rate, linear in zip(equations.states, per_head, summed, strict=True)
    ]


def _assign(targets: Sequence[str], expressions: Sequence[Any]) -> list[str]:
    shared, results = sympy.cse(list(expressions), sympy.numbered_symbols("c", real=True))
    pairs = [*shared, *zip(targets, results, strict=True)]
    return [f"{target} = {_Printer().doprint(expression)}" for target, expression in pairs]


def _block(
    values: Sequence[Any], y: Sequence[Any], p: Sequence[Any], logged: Sequence[bool], job: str
) -> list[str]:
    """Lines that write these values and, as the job asks, their derivatives."""
    n, width = len(y), layout.width(len(y), len(p))
    slopes = {
        f"d{i}_{symbol}": slope * (symbol if symbol in y and logged[y.index(symbol)] else 1)
        for i, value in enumerate(values)
        for symbol in (*y, *p)
        if (slope := _slope(value, symbol)) != 0
    }
    names = [f"v{i}" for i in range(len(values))]
    plain = _assign([f"out[{i}]" for i in range(len(values))], values)
    lines = [f"if job == {job}:", *(f"    {line}" for line in plain), "    return"]
    lines += _assign([*names, *slopes], [*values, *slopes.values()])
    direct = {
        (i, 1 + k): f"d{i}_{symbol} * w{k}"
        for i in range(len(values))
        for k, symbol in enumerate(p)
        if f"d{i}_{symbol}" in slopes
    }
    lines += [f"w{k} = p[{len(p) + k}]" for k in range(len(p))]

    def column(k: Any) -> list[str]:
        """Column k of every block. Each entry is written once, which the processor much prefers."""
        loads = [f"s{j} = y[{j * width} + {k}]" for j in range(n)]
        sums = (
            [f"d{i}_{s} * s{j}" for j, s in enumerate(y) if f"d{i}_{s}" in slopes]
            + [direct.get((i, k), "0.0")]
            for i in range(len(values))
        )
        return loads + [
            f"out[{i * width} + {k}] = {' + '.join(terms).removesuffix(' + 0.0')}"
            for i, terms in enumerate(sums)
        ]

    lines += [f"out[{i * width}] = v{i}" for i in range(len(values))]
    if n * width <= _UNROLLED:
        lines += [line for k in range(1, width) for line in column(k)]
    else:
        lines += [f"for k in range(1, {width}):", *(f"    {line}" for line in column("k"))]
        lines += [f"out[{i * width + k}] += {term}" for (i, k), term in direct.items()]
    if job == str(layout.RATES):
        lines.append(f"if job == {layout.JACOBIAN}:")
        for i in range(n):
            for j, symbol in enumerate(y):
                entry = f"d{i}_{symbol}" if f"d{i}_{symbol}" in slopes else "0.0"
                lines.append(f"    out[{n * width + i * n + j}] = {entry}")
    return lines


def source(equations: Equations) -> str:
    """A module that holds `KINDS` and the function `equations`."""
    n, size, forced = len(equations.states), len(equations.parameters), len(equations.forcings)
    y, p, f = (
        [sympy.Symbol(f"{x}{i}", real=True) for i in range(k)]
        for x, k in (("y", n), ("p", size), ("f", forced))
    )
    names = (*equations.states, *equations.parameters, *equations.forcings, "t")
    known = dict(zip(names, (*y, *p, *f, sympy.Symbol("t", real=True)), strict=True))
    try:
        for name, tree in equations.definitions.items():
            known[name] = _symbolic(tree, known)
        rates = [_symbolic(tree, known) for tree in equations.rates.values()]
    except ValueError as error:
        raise DataError(
            f"The equations are not real-valued ({error}). Check each log and root."
        ) from None
    if any(value.has(sympy.zoo, sympy.nan, sympy.I) for value in (*rates, *known.values())):
        raise DataError("An equation divides by zero, or is not real-valued. Check each division.")
    per_head = list(map(_per_head, rates, y))
    kinds = _kinds(equations, per_head)
    logged = [kind == layout.LOGARITHMIC for kind in kinds]
    rates = [
        small if log else whole for whole, small, log in zip(rates, per_head, logged, strict=True)
    ]

    body = [f"stride = 1 if job < {layout.WIDE} else {layout.width(n, size)}"]
    body += [f"y{i} = {'math.exp' * log}(y[{i} * stride])" for i, log in enumerate(logged)]
    body += [f"p{k} = p[{k}]" for k in range(size)]
    first = 2 * size + 1
    body += [
        f"f{k} = p[{first + 2 * k}] + p[{first + 2 * k + 1}] * (t - p[{first - 1}])"
        for k in range(forced)
    ]
    angles = [
        wave.args[0] for rate in rates for wave in sorted(rate.atoms(sympy.sin, sympy.cos), key=str)
    ]
    pace = sympy.Max(0, *(abs(sympy.diff(angle, known["t"])) for angle in angles))
    body += [
        f"if job == {layout.PACE}:",
        *(f"    {line}" for line in (*_assign(["out[0]"], [pace]), "return")),
    ]
    outputs = _block([known[name] for name in equations.outputs], y, p, logged, str(layout.OUTPUTS))
    body += [f"if job == {layout.OUTPUTS} or job == {layout.OUTPUTS + layout.WIDE}:"]
    body += [f"    {line}" for line in (*outputs, "return")]
    body += _block(rates, y, p, logged, str(layout.RATES))
    head = [
        "import math",
        "import numpy as np",
        f"KINDS = {kinds}",
        "def equations(job, t, y, p, out):",
    ]
    return "\n".join([*head, *(f"    {line}" for line in body), ""])

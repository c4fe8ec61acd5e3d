"""A system's equations and their derivatives, written out as one function for Numba.

None of the user's text reaches the source: names become numbered slots, and numbers are reprinted.
`_equations/solver/layout.py` describes what the function does.
"""

import math
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np
import sympy
from sympy.printing.pycode import PythonCodePrinter

from bayesplank._equations import symbolic
from bayesplank._equations.parsed import POSITIVE, Equations
from bayesplank._equations.solver import layout
from bayesplank._errors import DataError

TIME = sympy.Symbol("t")
_UNROLLED = 100  # entries; more would take long to compile


class _Printer(PythonCodePrinter):
    """Prints only operations that cannot raise, since a C function would lose the exception."""

    def _print_Float(self, number: Any) -> str:
        value = float(number)
        return repr(value) if math.isfinite(value) else repr(value).replace("inf", "math.inf")

    _print_Rational = _print_Half = _print_Float

    def _print_Integer(self, number: Any) -> str:
        return str(number) if abs(number) < 1000 else self._print_Float(number)

    def _print_Pow(self, power: Any, rational: bool = False) -> str:
        """Numba raises ZeroDivisionError for zero to a negative whole power."""
        base, exponent = power.args
        if exponent == sympy.S.Half:
            return f"math.sqrt({self._print(base)})"
        if exponent == 1:
            return f"({self._print(base)})"
        if exponent.is_Number and exponent < 0:
            return f"(1.0 / {self._print_Pow(sympy.Pow(base, -exponent, evaluate=False))})"
        return f"((1.0 * ({self._print(base)})) ** ({self._print(exponent)}))"

    def _print_AppliedUndef(self, call: Any) -> str:
        form = symbolic.SOURCES[str(symbolic.function_name(call))]
        return form.format(*map(self._print, call.args))

    _print_Function = _print_AppliedUndef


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


def _kinds(equations: Equations, per_head: Sequence[Any]) -> list[int]:
    """A state in a conserved total stays linear, so that the total is kept to rounding error."""
    summed = np.count_nonzero(equations.totals(), axis=0)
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
    shared, results = sympy.cse(list(expressions), sympy.numbered_symbols("c"), order="none")
    pairs = [*shared, *zip(targets, results, strict=True)]
    return [f"{target} = {_Printer().doprint(expression)}" for target, expression in pairs]


def _when(condition: str, lines: Sequence[str]) -> list[str]:
    return [f"if {condition}:", *(f"    {line}" for line in (*lines, "return"))]


def _narrow(job: int, values: Sequence[Any]) -> list[str]:
    """Lines that write these values for this job."""
    return _when(f"job == {job}", _assign([f"out[{i}]" for i in range(len(values))], values))


def _wide(
    job: int,
    values: Sequence[Any],
    y: Sequence[Any],
    p: Sequence[Any],
    logged: Sequence[bool],
    calculus: symbolic.Calculus,
) -> list[str]:
    """Lines that write these values with their derivatives."""
    n, width = len(y), layout.width(len(y), len(p))
    derivatives = {
        f"d{i}_{symbol}": derivative * (symbol if symbol in y and logged[y.index(symbol)] else 1)
        for i, value in enumerate(values)
        for symbol in (*y, *p)
        if (derivative := calculus.derivative(value, symbol)) != 0
    }
    names = [f"v{i}" for i in range(len(values))]
    lines = _assign([*names, *derivatives], [*values, *derivatives.values()])
    direct = {
        (i, 1 + k): f"d{i}_{symbol} * w{k}"
        for i in range(len(values))
        for k, symbol in enumerate(p)
        if f"d{i}_{symbol}" in derivatives
    }
    lines += [f"w{k} = p[{len(p) + k}]" for k in range(len(p))]

    def column(k: Any) -> list[str]:
        """Column k of every block. Each entry is written once, which the processor much prefers."""
        loads = [f"s{j} = y[{j * width} + {k}]" for j in range(n)]
        sums = (
            [f"d{i}_{s} * s{j}" for j, s in enumerate(y) if f"d{i}_{s}" in derivatives]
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
    if job == layout.RATES:
        lines.append(f"if job == {layout.JACOBIAN}:")
        for i in range(n):
            for j, symbol in enumerate(y):
                entry = f"d{i}_{symbol}" if f"d{i}_{symbol}" in derivatives else "0.0"
                lines.append(f"    out[{n * width + i * n + j}] = {entry}")
    return lines


@dataclass(frozen=True)
class Symbolic:
    """A system in SymPy. The rate of a LOGARITHMIC state is that of its logarithm.

    `positive` holds the symbols that cannot be negative.
    """

    states: list[Any]
    parameters: list[Any]
    forcings: list[Any]
    positive: list[Any]
    kinds: list[int]
    rates: list[Any]
    outputs: list[Any]

    @classmethod
    def of(cls, equations: Equations) -> "Symbolic":
        groups = equations.states, equations.parameters, equations.forcings
        y, p, f = (symbols(x, len(names)) for x, names in zip("ypf", groups, strict=True))
        known = dict(zip(chain(*groups, "t"), (*y, *p, *f, TIME), strict=True))
        positive = [known[name] for name, (low, _) in equations.bounds.items() if low >= 0]
        for name, tree in equations.definitions.items():
            known[name] = symbolic.convert(tree, known)
        rates = [symbolic.convert(tree, known) for tree in equations.rates.values()]
        if any(value.has(sympy.zoo, sympy.nan, sympy.I) for value in (*rates, *known.values())):
            raise DataError(
                "An equation divides by zero, or is not real-valued. Check each division."
            )
        per_head = list(map(_per_head, rates, y))
        kinds = _kinds(equations, per_head)
        rates = [
            small if kind == layout.LOGARITHMIC else whole
            for whole, small, kind in zip(rates, per_head, kinds, strict=True)
        ]
        return cls(y, p, f, positive, kinds, rates, [known[name] for name in equations.outputs])


def symbols(letter: str, count: int) -> list[Any]:
    return [sympy.Symbol(f"{letter}{i}") for i in range(count)]


def source(system: Symbolic) -> str:
    """A module that holds the function `equations`, and `STRUCTURE`, its header after the key."""
    y, p, f, kinds, rates = (
        system.states,
        system.parameters,
        system.forcings,
        system.kinds,
        system.rates,
    )
    n, size, forced, outputs = len(y), len(p), len(f), system.outputs
    logged = [kind == layout.LOGARITHMIC for kind in kinds]
    body = [f"stride = 1 if job < {layout.WIDE} else {layout.width(n, size)}"]
    body += [f"y{i} = {'math.exp' * log}(y[{i} * stride])" for i, log in enumerate(logged)]
    body += [f"p{k} = p[{k}]" for k in range(size)]
    first = 2 * size + 1
    body += [
        f"f{k} = p[{first + 2 * k}] + p[{first + 2 * k + 1}] * (t - p[{first - 1}])"
        for k in range(forced)
    ]
    calculus = symbolic.Calculus([*y, *f, TIME])
    switches = calculus.switches(rates, system.positive)
    body += _narrow(layout.PACE, [calculus.pace(rates, TIME)])
    body += _narrow(layout.ROUNDING, list(map(calculus.rounding, rates)))
    for job, values in ((layout.OUTPUTS, outputs), (layout.SWITCHES, switches)):
        if values:
            wide = _wide(job, values, y, p, logged, calculus)
            body += [*_narrow(job, values), *_when(f"job == {job + layout.WIDE}", wide)]
    body += _narrow(layout.RATES, rates) + _wide(layout.RATES, rates, y, p, logged, calculus)
    head = [
        "import math",
        "import numpy as np",
        "from bayesplank._jit.special import finite, times",
        f"STRUCTURE = {[n, size, forced, len(outputs), len(switches), *kinds]}",
        "def equations(job, t, y, p, out):",
    ]
    return "\n".join([*head, textwrap.indent("\n".join(body), "    "), ""])

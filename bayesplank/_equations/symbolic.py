"""Equations as SymPy expressions: their derivatives, their rounding error, and where they switch.

SymPy does the algebra, but the chain rule is applied here. A zero factor in it wins over an
infinite one, so that sqrt(max(0, u)) and 1/(1 + (EC50/dose)^n) have a derivative wherever they have
a value. Functions are opaque to SymPy, which would otherwise rewrite them for complex arguments.
"""

import math
from collections.abc import Iterable, Iterator, Mapping
from functools import cache
from typing import Any

import numpy as np
import sympy

from bayesplank._equations.expressions import ARITHMETIC, Node
from bayesplank._errors import DataError

# Each opaque function, with its Python source. The last two are in `_jit/special.py`.
SOURCES = {name: f"math.{name}({{0}})" for name in ("exp", "log", "sin", "cos", "tanh")} | {
    "abs": "abs({0})",
    "sign": "np.sign({0})",
    "step": "np.minimum(np.sign(1.0 * ({0})) + 1.0, 1.0)",
    "min": "np.minimum(1.0 * ({0}), 1.0 * ({1}))",  # Python's own would pass over a NaN
    "max": "np.maximum(1.0 * ({0}), 1.0 * ({1}))",
    "times": "times({0}, {1})",
    "finite": "finite({0})",
}
_CALL = {name: sympy.Function(f"{name}_") for name in SOURCES}
_OPERATIONS = ARITHMETIC | _CALL | {"sqrt": sympy.sqrt}


def function_name(expression: Any) -> str | None:
    return expression.name.removesuffix("_") if expression.is_Function else None


def logarithm(expression: Any) -> Any:
    return _CALL["log"](expression)


def convert(node: Node, known: Mapping[str, Any]) -> Any:
    if not list(node.names()):
        with np.errstate(all="ignore"):
            value = float(node.function()({}))
        if not math.isfinite(value):
            raise DataError("An equation has a constant that is not finite. Check its numbers.")
        small = value.is_integer() and abs(value) < 100
        return sympy.Integer(value) if small else sympy.Float(value, 17)
    if not node.parts:
        return known[node.label]
    return _OPERATIONS[node.label](*(convert(part, known) for part in node.parts))


def _partial(expression: Any, i: int) -> Any:
    """The derivative of one operation by its argument number i."""
    parts, name = expression.args, function_name(expression)
    if expression.is_Add:
        return sympy.S.One
    if expression.is_Mul:
        return sympy.Mul(*parts[:i], *parts[i + 1 :])
    if expression.is_Pow:
        base, power = parts
        if i == 1:
            return _CALL["times"](expression, _CALL["log"](base))
        derivative = power * base ** (power - 1)
        # A root is infinitely steep at zero. There it takes the derivative of its flat side.
        return derivative if power.is_Integer else _CALL["finite"](derivative)
    if name in ("min", "max"):
        lead = _CALL["sign"](parts[i] - parts[1 - i])
        return (1 + lead) / 2 if name == "max" else (1 - lead) / 2
    if name in ("step", "sign"):  # the solver adds what a jump does to the sensitivities
        return sympy.S.Zero
    if name in ("times", "finite"):  # which only a derivative has
        return parts[1 - i] if name == "times" else sympy.S.One
    if name == "log":
        return 1 / parts[0] if parts[0] != 0 else sympy.S.Zero
    return {
        "exp": expression,
        "sin": _CALL["cos"](parts[0]),
        "cos": -_CALL["sin"](parts[0]),
        "tanh": 1 - expression**2,
        "abs": _CALL["sign"](parts[0]),
    }[str(name)]


def _chained(expression: Any, outer: Any, inner: Any) -> Any:
    if expression.is_Add or expression.is_Mul or inner.is_Atom or outer == 0:
        return outer * inner
    return _CALL["times"](outer, inner)


class Calculus:
    """Remembers each part's results, since definitions repeat parts many times over.

    `varying` holds the symbols that change during a solve: the states, the forcings and time.
    """

    def __init__(self, varying: Iterable[Any]) -> None:
        self._varying = frozenset(varying)
        self._symbols = cache(self._find_symbols)
        self.derivative = cache(self._derivative)
        self.rounding = cache(self._rounding)

    def _find_symbols(self, expression: Any) -> frozenset:
        own = frozenset([expression] if expression.is_Symbol else [])
        return own.union(*map(self._symbols, expression.args))

    def _varies(self, expression: Any) -> bool:
        return not self._varying.isdisjoint(self._symbols(expression))

    def _derivative(self, expression: Any, symbol: Any) -> Any:
        if expression == symbol:
            return sympy.S.One
        terms = [
            _chained(expression, _partial(expression, i), self.derivative(part, symbol))
            for i, part in enumerate(expression.args)
            if symbol in self._symbols(part)
        ]
        return sympy.Add(*terms)

    def _rounding(self, expression: Any) -> Any:
        """A first-order bound on the rounding error that varies, in units of machine epsilon."""
        if not self._varies(expression):
            return sympy.S.Zero
        inherited = [
            _CALL["times"](_CALL["abs"](_partial(expression, i)), self.rounding(part))
            for i, part in enumerate(expression.args)
            if self._varies(part)
        ]
        return sympy.Add(_CALL["abs"](expression), *inherited)

    def pace(self, rates: Iterable[Any], time: Any) -> Any:
        """The fastest that any sine or cosine turns, in radians per unit of time."""
        fastest = sympy.S.Zero
        for rate in rates:
            for wave in sorted(rate.atoms(_CALL["sin"], _CALL["cos"]), key=str):
                speed = self.derivative(wave.args[0], time)
                fastest = _CALL["max"](fastest, _CALL["abs"](speed))
        return fastest

    def switches(self, rates: Iterable[Any], positive: Iterable[Any]) -> list[Any]:
        """The expressions at whose change of sign a rate may have a kink, a jump or a steep rise.

        Inner ones come first. `positive` holds the symbols that cannot be negative.
        """
        signs = {symbol: sympy.Dummy(positive=True) for symbol in positive}
        seen: set[tuple[Any, bool]] = set()
        found: list[Any] = []
        for rate in rates:
            for switch in self._candidates(rate, False, seen):
                signed = switch.xreplace(signs)
                one_sign = signed.is_nonnegative or signed.is_nonpositive
                if self._varies(switch) and not (one_sign or switch in found or -switch in found):
                    found.append(switch)
        return found

    def _candidates(self, expression: Any, sharpened: bool, seen: set) -> Iterator[Any]:
        """A square or an exponential can make a step or a pulse if it is `sharpened`, by lying
        within a denominator, a root, a logarithm or another exponential."""
        if (expression, sharpened) in seen or not self._varies(expression):
            return
        seen.add((expression, sharpened))
        parts, name = expression.args, function_name(expression)
        polynomial = expression.is_Pow and parts[1].is_Integer and parts[1] > 0
        sharpens = name in ("exp", "log") or (expression.is_Pow and not polynomial)
        for part in parts:
            yield from self._candidates(part, sharpened or sharpens, seen)
        if name in ("min", "max"):
            yield parts[0] - parts[1]
        elif name in ("abs", "step", "tanh") or (sharpened and (name == "exp" or polynomial)):
            yield parts[0]
        elif sharpened and expression.is_Pow:
            yield parts[1]

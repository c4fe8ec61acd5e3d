"""Typical sizes of a system's unknowns, by dimensional analysis.

Terms that are added are taken to be of one size, the argument of a function to be near one, and a
state's rate to be the state over a typical time. In logarithms these are linear equations. Their
least-squares solution follows the units of whatever is known.
"""

import math
from collections.abc import Mapping

import numpy as np

from bayesplank._equations.expressions import Node
from bayesplank._equations.parsed import Equations
from bayesplank._types import Floats


def typical(
    equations: Equations, known: Mapping[str, float], initial: Mapping[str, Node] | None = None
) -> dict[str, float]:
    """A size for every name. `known` holds some, with "t" for the time over which states change.

    `initial` has formulas for some states, which may bring more names.
    """
    initial = initial or {}
    names = [*equations.outputs, *equations.parameters, *equations.forcings, "t"]
    names += {n: 0 for tree in initial.values() for n in tree.names() if n not in names}
    basis = dict(zip([*names, "1"], np.eye(len(names) + 1), strict=True))  # the last is a constant
    balances: list[Floats] = []

    def size(node: Node) -> Floats | None:
        """None for a zero, which balances anything."""
        if node.value is not None:
            return math.log(node.value) * basis["1"] if node.value else None
        if not node.parts:
            return None if known.get(node.label) == 0 else basis[node.label]
        label, (base, *rest) = node.label, node.parts
        sizes = [size(part) for part in node.parts]
        first, second = sizes[0], sizes[-1]
        if label in ("+", "-", "min", "max"):
            # A tiny number that is added only guards against a zero.
            guards = [part.value is not None and part.value < 1e-8 for part in node.parts]
            return balance(None if guards[0] else first, None if guards[1] else second)
        if label == "step":
            return 0 * basis["1"]
        if label in ("exp", "sin", "cos", "tanh", "log"):
            balance(first, 0 * basis["1"])
            return 0 * basis["1"]
        if first is None or second is None:
            return None
        if label == "^":
            if not list(rest[0].names()):
                with np.errstate(all="ignore"):
                    return float(np.nan_to_num(rest[0].function()({}))) * first
            constant = set(rest[0].names()) <= set(equations.parameters)
            # A power that is a parameter is near one. One that varies has a base near one.
            balance(second if constant else first if list(base.names()) else None, 0 * first)
            return first if constant else 0 * first
        return {"*": first + second, "/": first - second, "sqrt": first / 2}.get(label, first)

    def balance(first: Floats | None, second: Floats | None) -> Floats | None:
        if first is None or second is None:
            return second if first is None else first
        balances.append(first - second)
        return (first + second) / 2

    for name, tree in (*equations.definitions.items(), *initial.items()):
        balance(basis[name], size(tree))
    for name, tree in equations.rates.items():
        balance(basis[name] - basis["t"], size(tree))

    given = {name: abs(value) for name, value in known.items() if value}
    logs = np.array([math.log(given.get(name, 1.0)) for name in names] + [1.0])
    unknown = [i for i, name in enumerate(names) if name not in given]
    matrix = np.array(balances).reshape(-1, len(logs))
    logs[unknown] = np.linalg.lstsq(matrix[:, unknown], -matrix @ logs)[0]
    return dict(zip(names, np.exp(np.clip(logs, -200, 200)).tolist(), strict=False))

"""Equations as text: parsed against a list of allowed operations, and never run as Python."""

import ast
import math
import operator
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from bayesplank._errors import DataError, choices

NAME = re.compile(r"[^\W\d_]\w*")
_TOKEN = re.compile(rf"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?|({NAME.pattern})")
_OPERATORS = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "^"}
ARITHMETIC: dict[str, Callable] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "^": operator.pow,
    "neg": operator.neg,
}
# Choices are made on the real part and then the imaginary, so that a complex step passes through
# them.
FUNCTIONS: dict[str, Callable] = {
    **{name: getattr(np, name) for name in ("exp", "log", "sqrt", "sin", "cos", "tanh")},
    "abs": lambda x: np.where(np.real(x) < 0, -x, x),
    "min": np.minimum,
    "max": np.maximum,
    "step": lambda x: np.heaviside(np.real(x), 1.0),
}
# Released programs may have a parameter called step, so that word is a function only when called.
RESERVED = tuple(name for name in FUNCTIONS if name != "step")
_LONGEST, _DEEPEST = 4000, 150


@dataclass(frozen=True)
class Node:
    """An operation on `parts`. Without parts it is a name, or a number if it has a `value`."""

    label: str
    parts: tuple["Node", ...] = ()
    value: float | None = None

    def names(self) -> Iterator[str]:
        if not self.parts and self.value is None:
            yield self.label
        for part in self.parts:
            yield from part.names()

    def operands(self, label: str) -> Iterator["Node"]:
        """The last part of each operation of this kind, such as every denominator."""
        if self.label == label and self.parts:
            yield self.parts[-1]
        for part in self.parts:
            yield from part.operands(label)

    def replaced(self, new: Mapping["Node", "Node"]) -> "Node":
        """With other expressions in place of these, wherever they occur."""
        parts = tuple(part.replaced(new) for part in self.parts)
        return new.get(self) or Node(self.label, parts, self.value)

    def function(self) -> Callable[[Mapping[str, Any]], Any]:
        """The expression as a NumPy function of its names' values."""
        if self.value is not None:
            value = np.float64(self.value)
            return lambda known: value
        if not self.parts:
            return operator.itemgetter(self.label)
        operation = (ARITHMETIC | FUNCTIONS)[self.label]
        first, *others = (part.function() for part in self.parts)
        if others:
            return lambda known: operation(first(known), others[0](known))
        return lambda known: operation(first(known))


def parse(text: object, place: str) -> Node:
    """`place` says which equation this is, for errors."""
    if isinstance(text, bool) or not isinstance(text, str | int | float):
        raise DataError(f"{place} must be text, such as 'r*x*(1 - x/K)', not {text!r}.")
    text, names = str(text), []
    if len(text) > _LONGEST:
        raise DataError(f"{place} is over {_LONGEST} characters. Name its parts in definitions=.")

    def refuse(problem: str) -> DataError:
        return DataError(f"{place}, {text!r}, {problem}")

    def disguise(token: re.Match) -> str:  # so that lambda, say, is a name like any other
        if token[1]:
            names.append(token[1])
        return f" v{len(names) - 1} " if token[1] else f" {float(token[0])!r} "

    def convert(node: ast.expr, depth: int) -> Node:
        if depth > _DEEPEST:
            raise refuse("is nested too deeply. Name its parts in definitions=.")
        match node:
            case ast.Constant(value=float(value)):
                return Node(f"{value:.12g}", value=value)
            case ast.Name(id="inf"):
                raise refuse("has a number that is too large. Change the units.")
            case ast.Name(id=code):
                if (name := names[int(code[1:])]) in RESERVED:
                    raise refuse(f"uses the function {name} as a name. Write {name}(...).")
                return Node(name, value=math.pi if name == "pi" else None)
            case ast.UnaryOp(op=ast.UAdd() | ast.USub() as sign, operand=operand):
                inner = convert(operand, depth + 1)
                return Node("neg", (inner,)) if isinstance(sign, ast.USub) else inner
            case ast.BinOp(left=left, op=op, right=right) if type(op) in _OPERATORS:
                return Node(
                    _OPERATORS[type(op)], (convert(left, depth + 1), convert(right, depth + 1))
                )
            case ast.Call(func=ast.Name(id=code), args=arguments, keywords=[]) if code != "inf":
                if (name := names[int(code[1:])]) not in FUNCTIONS:
                    hint = choices(name, FUNCTIONS)
                    raise refuse(
                        f"calls {name!r}. To multiply, write {name}*(...). For a function: {hint}"
                    )
                parts = tuple(convert(a, depth + 1) for a in arguments)
                several = name in ("min", "max")
                if not parts or several != (len(parts) > 1):
                    raise refuse(
                        f"must give {name} "
                        f"{'two arguments or more' if several else 'one argument'}."
                    )
                return (
                    reduce(lambda a, b: Node(name, (a, b)), parts) if several else Node(name, parts)
                )
        raise refuse(f"cannot be read. {rule}")

    rule = "Use numbers, names, + - * / ^, brackets and functions, with * for every product."
    plain = " ".join(text.translate({0x2212: "-", 0xD7: "*", 0xB7: "*"}).split())
    if odd := re.search(r"[^-+*/^(), ]", _TOKEN.sub("", plain)):
        raise refuse(f"has {odd[0]!r}, which is not allowed. {rule}")
    if odd := re.search("[²³¹⁰-⁹]", plain):
        raise refuse(f"has {odd[0]!r}. Write a power as x^2.")
    try:
        tree = ast.parse(_TOKEN.sub(disguise, plain).replace("^", "**").strip(), mode="eval")
    except (SyntaxError, RecursionError, MemoryError):
        raise refuse(f"cannot be read. {rule}") from None
    return convert(tree.body, 0)


_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau phi "
    "chi psi omega Gamma Delta Theta Lambda Sigma Phi Psi Omega"
)
_BINDING = {"+": 1, "-": 1, "neg": 1, "*": 2, "/": 3, "^": 4}


def latex_name(name: str) -> str:
    def word(text: str) -> str:
        if text in _GREEK.split():
            return f"\\{text}"
        return text if len(text) == 1 else f"\\mathrm{{{text}}}"

    base, *indices = filter(None, name.split("_"))
    return word(base) + (f"_{{{','.join(map(word, indices))}}}" if indices else "")


def latex(node: Node, binding: int = 0) -> str:
    """The expression in the order written, in brackets if it binds less tightly than `binding`."""
    label, parts = node.label, node.parts
    if not parts:
        text = latex_name(label) if NAME.fullmatch(label) else label
        return re.sub(r"(?<=\d)e\+?(-?)0*(\d+)$", r" \\times 10^{\1\2}", text)
    if label in ("+", "-"):
        text = f"{latex(parts[0])} {label} {latex(parts[1], 2)}"
    elif label == "neg":
        text = f"-{latex(parts[0], 2)}"
    elif label == "*":
        left, right = latex(parts[0], 1 if parts[0].label == "neg" else 2), latex(parts[1], 2)
        text = left + (r" \cdot " if right[0].isdigit() else r"\, ") + right
    elif label == "/":
        text = rf"\frac{{{latex(parts[0])}}}{{{latex(parts[1])}}}"
    elif label == "^":
        text = f"{{{latex(parts[0], 5)}}}^{{{latex(parts[1])}}}"
    else:
        inside = ", ".join(map(latex, parts))
        forms = {"sqrt": rf"\sqrt{{{inside}}}", "abs": rf"\left|{inside}\right|"}
        forms["step"] = rf"\mathrm{{step}}\left({inside}\right)"
        text = forms.get(label, rf"\{label}\left({inside}\right)")
    return rf"\left({text}\right)" if _BINDING.get(label, 5) < binding else text

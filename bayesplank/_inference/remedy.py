"""A change to a model that answers a doubt about its fit."""

from __future__ import annotations

import sys
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from bayesplank._errors import collected
from bayesplank._inference.origin import Origin
from bayesplank._text import Snippet


@dataclass(frozen=True)
class Fix:
    """What a check proposes, in a form that can be joined to other checks' proposals.

    `cause` names the fault, as in "a season". `kind` names another class, and `terms` are added to
    the formulas of their parameters. Fixes of a lower `rank` are tried first, since they may cure
    the other faults too. Those of one rank are also offered together, unless they stand `alone`.
    A fix is built on trial before it is offered, but without any `costly` arguments, which would
    compile a kernel that may never be used.
    """

    cause: str
    arguments: Mapping[str, Any] = field(default_factory=dict)
    terms: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    kind: str | None = None
    rank: int = 0
    alone: bool = False
    costly: tuple[str, ...] = ()


@dataclass(frozen=True)
class Change:
    """A call of ``model.update``, in plain values that can be saved.

    `columns` are those of the user's table that it needs and the present model does not use.
    """

    cause: str
    arguments: Mapping[str, Any]
    kind: str | None = None
    columns: tuple[str, ...] = ()

    @property
    def words(self) -> list[str]:
        """The class and the arguments, as Python."""
        words = [f"bp.{self.kind}"] if self.kind else []
        return words + [f"{name}={value!r}" for name, value in self.arguments.items()]

    @property
    def snippet(self) -> Snippet:
        code = f"model.update({', '.join(self.words)}, reason={self.cause!r})"
        return Snippet(f"Allow for {self.cause}.", code)

    def subject(self, origin: Origin) -> Any:
        return self.build(origin)._subject

    def build(self, origin: Origin) -> Any:
        """Its warnings about the data are kept for its own fit."""
        kind = getattr(sys.modules["bayesplank"], self.kind) if self.kind else None
        with collected():
            return origin.build(kind, self.arguments, self.cause)


@dataclass(frozen=True, repr=False, eq=False)
class Remedy:
    """A model that answers one or more doubts about a fit. It is never fitted unless you fit it."""

    _change: Change
    _origin: Origin

    @property
    def reason(self) -> str:
        """What the model allows for that the fitted one does not."""
        return self._change.snippet.sentence

    @property
    def code(self) -> str:
        """An expression that makes `model`, from the fitted ``model`` and ``bp``."""
        return self._change.snippet.code

    @cached_property
    def model(self) -> Any:
        """The new model, which may be of another class. It records that it is a remedy."""
        return self._change.build(self._origin)

    def __repr__(self) -> str:
        return f"<Remedy: {self.code}>"


def change_of(remedy: Remedy) -> Change:
    """What the command line needs to write a remedy in its own terms."""
    return remedy._change

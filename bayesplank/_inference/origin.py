"""How a model was made, so that it can be made again with changes."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from bayesplank._data.bases import kept
from bayesplank._errors import DataError, choices, collected

_MERGED = ("effects", "priors", "fixed")
_BY_PARAMETER = (*_MERGED, "start", "derived")
_COPY_ON_WRITE = int(pd.__version__.split(".")[0]) >= 3


def _snapshot(value: Any) -> Any:
    """A copy that the user's later edits cannot reach."""
    if isinstance(value, pd.DataFrame | pd.Series):
        return value.copy(deep=not _COPY_ON_WRITE)
    if isinstance(value, Mapping):
        return {key: _snapshot(each) for key, each in value.items()}
    return list(value) if isinstance(value, list) else value


@dataclass(frozen=True, eq=False)
class Origin:
    """A model's class, and the whole `table` and the `arguments` that it was given.

    `history` has the reason for each change that was made after seeing the data. A `saved` model
    was given every prior, its defaults included.
    """

    kind: Any
    table: pd.DataFrame
    arguments: Mapping[str, Any]
    history: tuple[str, ...] = ()
    saved: bool = False

    @classmethod
    def of(cls, kind: Any, table: pd.DataFrame, given: Mapping[str, Any]) -> Origin:
        """With copies of what was given, and a dict for any Series that is keyed by parameter."""
        arguments = {
            name: value.to_dict()
            if name in _BY_PARAMETER and isinstance(value, pd.Series)
            else value
            for name, value in given.items()
        }
        return cls(kind, _snapshot(table), _snapshot(arguments))

    def takes(self, name: str) -> bool:
        return name in inspect.signature(self.kind).parameters

    def spare(self, names: Collection[str]) -> pd.DataFrame:
        """These columns of the table, in a form that can be saved."""
        return pd.DataFrame({name: kept(self.table, name) for name in sorted(names)})

    def own(self) -> Origin:
        """With only the priors that differ from the defaults, which follow the table and model."""
        if not self.saved:
            return self
        with collected():
            usual = self.kind(self.table, **{**self.arguments, "priors": None})._subject.parameters
        defaults = {each.name: each.prior for each in usual}
        priors = {n: p for n, p in self.arguments["priors"].items() if p != defaults.get(n)}
        return replace(self, arguments={**self.arguments, "priors": priors}, saved=False)

    def build(self, kind: Any, changes: Mapping[str, Any], reason: str | None = None) -> Any:
        """The model with these changes, as `Model.update` describes them."""
        kind, changes = kind or self.kind, dict(changes)
        table, arguments = changes.pop("table", self.table), dict(self.own().arguments)
        wanted = inspect.signature(kind).parameters
        for name, value in changes.items():
            if name not in wanted and not (value is None and self.takes(name)):
                raise DataError(f"{kind.__name__} has no {name}=. {choices(name, wanted)}")
            if name in _MERGED and isinstance(value, Mapping | pd.Series):
                value = _merged(name, arguments.get(name), dict(value))
            arguments[name] = value
        for name in arguments.keys() - wanted.keys():
            if not _is_default(arguments.pop(name), self.kind, name):
                raise DataError(
                    f"{kind.__name__} has no {name}=, which this model uses. To do without it, "
                    f"add {name}=None."
                )
        model = kind(table, **arguments)
        history = (*self.history, reason) if reason else self.history
        model._subject.origin = replace(model._subject.origin, history=history)
        return model


def _merged(name: str, old: Mapping[str, Any] | None, new: Mapping[str, Any]) -> dict[str, Any]:
    """A new entry also replaces those of its elements, as "K" does "K[inner]"."""
    merged = {} if old is None else dict(old)
    for key, value in new.items():
        replaced = [each for each in merged if each == key or str(each).startswith(f"{key}[")]
        if value is None and not replaced:
            hint = choices(key, merged) if merged else "Leave it out."
            raise DataError(f"{name} has no {key!r} to remove. {hint}")
        for each in replaced:
            if each not in new or each == key:
                del merged[each]
        if value is not None:
            merged[key] = value
    return merged


def _is_default(value: Any, kind: Callable, name: str) -> bool:
    default = inspect.signature(kind).parameters[name].default
    if value is None or (isinstance(value, list | tuple | dict) and not value):
        return True
    return isinstance(value, str | bool | float | int) and value == default

"""The names under which a fit is saved. docs/saved-format.md describes them.

They are written out here, and for each model in its `ModelSchema`, so that no class, field or
order of parameters in the code is part of the format. None of them may ever change.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from bayesplank._inference.checks.assessment import Assessment
from bayesplank._inference.remedy import Change
from bayesplank._inference.subject import Subject
from bayesplank._predictors.priors import Prior, keywords

FORMAT = 2
FORMAT_ATTRIBUTE, RECORD_ATTRIBUTE = "bayesplank_format", "bayesplank_fit"
VERSIONS_ATTRIBUTE = "bayesplank_versions"
TABLE, ESTIMATES, COMPARISON = "bayesplank_table", "bayesplank_mle", "bayesplank_comparison"
SPARE = "bayesplank_spare"  # further columns of the table, which the remedies need
# The name of a user's own PyMC model, and the further tables of its fit.
PYMC, PROFILES = "PyMC", "bayesplank_profiles"
DERIVED, DERIVED_COMPARISON = "bayesplank_derived", "bayesplank_derived_comparison"
# The keys of the record. Format 1 lacks "history", and may lack "notes".
RECORD = (
    "model",
    "arguments",
    "priors",
    "fixed",
    "level",
    "loglik",
    "assessment",
    "problems",
    "warnings",
    "seed",
    "notes",
    "history",
)


@dataclass(frozen=True)
class Codec:
    """From an argument to JSON, and from that and the model's table back."""

    encode: Callable[[Any], Any]
    decode: Callable[[Any, pd.DataFrame, Mapping[str, Any]], Any]  # with all the saved arguments


@dataclass(frozen=True)
class ModelSchema:
    """A model's saved name, its arguments that are saved as they are, and codecs for the others.

    An argument that a file lacks takes its default, so that one can be added.
    """

    name: str
    plain: str  # separated by spaces
    coded: Mapping[str, Codec] = field(default_factory=dict)

    def recipe(self, subject: Subject) -> dict[str, Any]:
        """All but the table that rebuilds the model, with its priors as they now stand."""
        given, parameters = subject.arguments, subject.parameters
        if unsaved := given.keys() - {*self.plain.split(), *self.coded}:
            raise TypeError(f"The schema of {self.name} lacks {sorted(unsaved)}.")
        coded = {
            n: None if given[n] is None else codec.encode(given[n])
            for n, codec in self.coded.items()
        }
        return {
            "model": self.name,
            "arguments": {name: given[name] for name in self.plain.split()} | coded,
            "priors": {each.name: keywords(each.prior) for each in parameters if each.has_prior},
            "fixed": {each.name: each.fixed for each in parameters if not each.has_prior},
        }

    def arguments(self, recipe: Mapping[str, Any], table: pd.DataFrame) -> dict[str, Any]:
        """The inverse: the keywords for the model's constructor."""
        saved = recipe["arguments"]
        decoded = {
            n: codec.decode(saved[n], table, saved)
            for n, codec in self.coded.items()
            if saved.get(n) is not None
        }
        priors = {name: Prior(**each) for name, each in recipe["priors"].items()}
        return saved | decoded | {"priors": priors, "fixed": recipe["fixed"]}


def encode_assessment(found: Assessment) -> dict[str, Any]:
    return {
        "doubts": found.doubts,
        "doubtful": found.doubtful,
        "findings": found.findings,
        "statistics": dict(found.statistics),
        "tests": dict(found.tests),
        "modes": found.modes,
        "sizes": dict(found.sizes),
        "remedies": [
            {"cause": c.cause, "model": c.kind, "arguments": c.arguments, "columns": c.columns}
            for c in found.changes
        ],
    }


def decode_assessment(saved: Mapping[str, Any], order: Any) -> Assessment:
    """A saved mode is a log-likelihood and values, as in the saved table. These take `order`."""
    return Assessment(
        doubts=tuple(saved["doubts"]),
        doubtful=tuple(saved["doubtful"]),
        findings=tuple(saved["findings"]),
        statistics=saved["statistics"],
        tests=saved["tests"],
        modes=tuple([mode[0], *(mode[1 + i] for i in order)] for mode in saved.get("modes", ())),
        sizes=saved.get("sizes", dict.fromkeys(saved["doubts"], 0.0)),
        changes=tuple(
            Change(each["cause"], each["arguments"], each["model"], tuple(each["columns"]))
            for each in saved.get("remedies", ())
        ),
    )

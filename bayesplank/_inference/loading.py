"""From a saved file back to a `Fit`."""

import math
import os
from dataclasses import replace
from typing import Any

import xarray as xr

from bayesplank._errors import collected, reopening, warn
from bayesplank._inference.mcmc import pointwise
from bayesplank._inference.model import model_named
from bayesplank._inference.results import migrations, schema, storage
from bayesplank._inference.results.fit import Fit
from bayesplank._inference.results.mle import MLE
from bayesplank._pymc import stack


def load(path: str | os.PathLike[str]) -> Fit:
    with storage.opened(path) as (record, tree):
        fit = _restore(record, stack.unpack(tree.load()))
    fit._subject.likelihood.remember(fit.mle._values if fit.mle._optimum.converged else None)
    now, saved = fit.model.loglik(fit.mle.estimates), fit.mle.loglik
    tolerance = fit._subject.likelihood.tolerance(fit.mle._values)
    if math.isclose(now, saved, rel_tol=1e-7, abs_tol=tolerance):
        return fit
    sentence = (
        f"The saved log-likelihood is {saved:.4f}, but the saved model now gives {now:.4f}: the "
        "file was altered, or the model has since been corrected. Fit again."
    )
    warn(sentence)
    return replace(fit, _warnings=(*fit._warnings, sentence))


def _restore(record: dict[str, Any], groups: dict[str, xr.Dataset]) -> Fit:
    kind, names = model_named(record["model"]), (schema.TABLE, schema.ESTIMATES, schema.COMPARISON)
    table, estimates, comparison = (storage.decode(groups.pop(name)) for name in names)
    table.attrs["notes"] = record.get("notes", [])
    if record["format"] == 1:
        migrations.record_from_1(record, table)
    with reopening(), collected() as doubts:
        model = kind._from_recipe(table, record)
    subject = model._subject
    if record["format"] == 1:
        migrations.groups_from_1(groups, subject)
    new_doubts = [sentence for sentence in doubts if sentence not in record["warnings"]]
    warn(*new_doubts)
    # The model's parameters may now be in another order than the file's.
    order = [estimates.index.get_loc(name) for name in subject.parameters.free.names]
    assessment = schema.decode_assessment(record["assessment"], order)
    problems = tuple(record["problems"])
    mle = MLE(
        subject, estimates.iloc[order], assessment, problems, record["loglik"], record["level"]
    )
    groups["log_likelihood"] = pointwise.lazily(subject, groups["posterior"])
    warnings, comparison = (*record["warnings"], *new_doubts), comparison.iloc[order]
    return Fit(
        model, mle, stack.pack(groups), record["seed"], comparison, warnings, record["versions"]
    )

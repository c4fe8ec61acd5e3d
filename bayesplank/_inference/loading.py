"""From a saved file back to a `Fit`."""

import math
import os
from dataclasses import replace
from typing import Any

import pandas as pd
import xarray as xr

from bayesplank._errors import collected, reopening, warn
from bayesplank._inference.external import saved
from bayesplank._inference.external.fit import PyMCFit
from bayesplank._inference.mcmc import pointwise
from bayesplank._inference.model import model_named
from bayesplank._inference.results import migrations, schema, storage
from bayesplank._inference.results.fit import Fit
from bayesplank._inference.results.mle import MLE
from bayesplank._pymc import stack


def load(path: str | os.PathLike[str]) -> Fit:
    with storage.opened(path) as (record, tree):
        groups = stack.unpack(tree.load())
        if record["model"] == schema.PYMC:
            return _restore_external(record, groups)
        fit = _restore(record, groups)
    fit._subject.likelihood.remember(fit.mle._values if fit.mle._optimum.converged else None)
    now, then = fit.model.loglik(fit.mle.estimates), fit.mle.loglik
    tolerance = fit._subject.likelihood.tolerance(fit.mle._values)
    if math.isclose(now, then, rel_tol=1e-7, abs_tol=tolerance):
        return fit
    sentence = (
        f"The saved log-likelihood is {then:.4f}, but the saved model now gives {now:.4f}: the "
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
    if schema.SPARE in groups:
        spare = storage.decode(groups.pop(schema.SPARE)).set_axis(table.index)
        subject.origin = replace(model._origin, table=pd.concat([table, spare], axis=1))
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


def _restore_external(record: dict[str, Any], groups: dict[str, xr.Dataset]) -> Fit:
    names = [name for name in groups if name.startswith("bayesplank_")]
    tables = {name: storage.decode(groups.pop(name)) for name in names}
    model, estimates = saved.model(record["arguments"], tables), tables[schema.ESTIMATES]
    assessment = schema.decode_assessment(record["assessment"], range(len(estimates)))
    problems, loglik, level = tuple(record["problems"]), record["loglik"], record["level"]
    mle = saved.SavedMLE(model._subject, estimates, assessment, problems, loglik, level)
    results = record["seed"], tables[schema.COMPARISON], tuple(record["warnings"])
    return PyMCFit(model, mle, stack.pack(groups), *results, record["versions"])

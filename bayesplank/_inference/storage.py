"""A fit as one netCDF file. docs/saved-format.md describes the layout."""

import io
import json
import math
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesplank._data import columns
from bayesplank._data.clock import unzoned, zoned
from bayesplank._errors import DataError, collected, reopening, warn
from bayesplank._files.writing import replacing
from bayesplank._inference import migrations, pointwise, stack
from bayesplank._inference.fit import Fit
from bayesplank._inference.mle import MLE, Assessment
from bayesplank._inference.model import Model

FORMAT = 2
_TABLES = ("table", "mle", "comparison")
_MOST_BYTES = 4e9


def _encode(frame: pd.DataFrame) -> xr.Dataset:
    """Users' names go in an attribute, since netCDF forbids some characters in its own."""
    levels = [frame.index.get_level_values(i) for i in range(frame.index.nlevels)]
    parts = {f"index_{i}": level for i, level in enumerate(levels)}
    parts |= {f"column_{i}": frame.iloc[:, i] for i in range(frame.shape[1])}
    index_names = [None if name is None else str(name) for name in frame.index.names]
    data = xr.Dataset(attrs={"names": json.dumps({"index": index_names, "columns": list(frame)})})
    for key, part in parts.items():
        in_zone = isinstance(part, pd.Series) and zoned(part)
        values = (unzoned(part) if in_zone else part).to_numpy()
        if values.dtype.kind in "mM":
            attrs = {"numpy": str(values.dtype)} | ({"zone": "UTC"} if in_zone else {})
            data[key] = xr.Variable("position", values.view(np.int64), attrs)
        else:
            text = values.dtype.kind not in "iufb"
            data[key] = "position", np.array(list(map(str, values)), object) if text else values
    return data


def _decode(data: xr.Dataset) -> pd.DataFrame:
    def part(key: str) -> Any:
        values, attrs = data[key].to_numpy(), data[key].attrs
        values = values.view(attrs["numpy"]) if "numpy" in attrs else values
        return pd.DatetimeIndex(values, tz="UTC") if "zone" in attrs else values

    names = json.loads(data.attrs["names"])
    frame = pd.DataFrame({name: part(f"column_{i}") for i, name in enumerate(names["columns"])})
    levels = [pd.Index(part(f"index_{i}"), name=name) for i, name in enumerate(names["index"])]
    return frame.set_index(levels)


def _tree(fit: Fit) -> xr.DataTree:
    model, mle = fit.model, fit.mle
    record = {
        "model": type(model).__name__,
        **model._recipe(),
        "level": mle.level,
        "loglik": mle.loglik,
        "assessment": asdict(mle._assessment),
        "problems": mle._problems,
        "warnings": fit._warnings,
        "seed": fit.seed,
        "notes": columns.notes(model._table),
    }
    attrs = {
        "bayesplank_format": FORMAT,
        "bayesplank_fit": json.dumps(record),
        "bayesplank_versions": json.dumps(fit._versions),
    }
    groups = stack.unpack(fit.idata)
    groups.pop("log_likelihood", None)  # a hundred times the rest, and quick to work out again
    for name, frame in zip(_TABLES, (model._table, mle._table, fit._comparison), strict=True):
        groups[f"bayesplank_{name}"] = _encode(frame)
    return xr.DataTree.from_dict({"/": xr.Dataset(attrs=attrs), **groups})


def save(fit: Fit, path: str | os.PathLike[str]) -> None:
    with replacing(path) as partial:
        _tree(fit).to_netcdf(partial, engine="h5netcdf")


@contextmanager
def _opened(path: str | os.PathLike[str]) -> Iterator[tuple[dict[str, Any], xr.DataTree]]:
    """A fit's record and groups. Whatever goes wrong in reading them means a damaged file."""
    # HDF5 refuses a file that another program has locked, so it is given a copy. One that is
    # missing or forbidden raises its own error here.
    with Path(path).expanduser().open("rb") as file:
        source = io.BytesIO(file.read(min(os.fstat(file.fileno()).st_size, int(_MOST_BYTES))))
    try:
        with stack.BUSY, xr.open_datatree(source, engine="h5netcdf") as tree:
            attrs = dict(tree.attrs)
            if "bayesplank_format" not in attrs:
                raise DataError(f"{path} is not a bayesplank fit. Open it with xarray or ArviZ.")
            if attrs["bayesplank_format"] > FORMAT:
                raise DataError(
                    f"{path} is in format {attrs['bayesplank_format']}, and this bayesplank reads "
                    f"up to format {FORMAT}. Upgrade bayesplank."
                )
            if tree.nbytes > _MOST_BYTES:
                raise DataError(
                    f"{path} unpacks to {tree.nbytes / 1e9:.0f} GB, more than any fit. Restore it "
                    "from a copy, or fit again."
                )
            versions = dict(json.loads(attrs["bayesplank_versions"]))
            origin = {"versions": versions, "format": attrs["bayesplank_format"]}
            yield json.loads(attrs["bayesplank_fit"]) | origin, tree
    except DataError:
        raise
    except (OSError, LookupError, ValueError, TypeError, RuntimeError, AttributeError) as error:
        raise DataError(
            f"{path} is damaged, or was not written by fit.save() ({error}). "
            "Restore it from a copy, or fit again."
        ) from error


def outline(path: str | os.PathLike[str]) -> tuple[pd.DataFrame, list[str]]:
    """The comparison and the warnings, without the cost of rebuilding the fit."""
    with _opened(path) as (record, tree):
        return _decode(tree["bayesplank_comparison"].to_dataset()), record["warnings"]


def load(path: str | os.PathLike[str]) -> Fit:
    with _opened(path) as (record, tree):
        fit = _rebuild(record, stack.unpack(tree.load()))
    now = fit.model.loglik(fit.mle.estimates)
    if not math.isclose(
        now, fit.mle.loglik, rel_tol=1e-7, abs_tol=fit.model._tolerance(fit.mle._values)
    ):
        sentence = (
            f"The saved log-likelihood is {fit.mle.loglik:.4f}, but the saved model now gives "
            f"{now:.4f}: the file was altered, or the model has since been corrected. Fit again."
        )
        warn([sentence])
        return replace(fit, _warnings=(*fit._warnings, sentence))
    return fit


def _rebuild(record: dict[str, Any], groups: dict[str, xr.Dataset]) -> Fit:
    getattr(sys.modules["bayesplank"], record["model"], None)  # imports it, if it is one of ours
    if record["model"] not in Model._kinds:
        raise DataError(
            f"The file holds a {record['model']} model, which is unknown here. Upgrade bayesplank, "
            "or define that model before loading."
        )
    table, estimates, comparison = (_decode(groups.pop(f"bayesplank_{name}")) for name in _TABLES)
    table.attrs["notes"] = record.get("notes", [])
    if record["format"] == 1:
        migrations.record_from_1(record, table)
    with reopening(), collected() as doubts:
        model = Model._kinds[record["model"]]._from_recipe(table, record)
    if record["format"] == 1:
        migrations.groups_from_1(groups, model)
    new_doubts = [sentence for sentence in doubts if sentence not in record["warnings"]]
    warn(new_doubts)
    found = record["assessment"]
    found |= {key: tuple(value) for key, value in found.items() if isinstance(value, list)}
    assessment = Assessment(**found)
    problems = tuple(record["problems"])
    mle = MLE(model, estimates, assessment, problems, record["loglik"], record["level"])
    groups["log_likelihood"] = pointwise.lazily(model, groups["posterior"])
    return Fit(
        model,
        mle,
        stack.pack(groups),
        record["seed"],
        comparison,
        (*record["warnings"], *new_doubts),
        record["versions"],
    )

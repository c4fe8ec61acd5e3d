"""A fit as one netCDF file. docs/saved-format.md describes the layout."""

import io
import json
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesplank._data.clock import unzoned, zoned
from bayesplank._errors import DataError
from bayesplank._files.writing import replacing
from bayesplank._inference.results import schema
from bayesplank._pymc import stack

_MOST_BYTES = 4e9


def _encode(frame: pd.DataFrame) -> xr.Dataset:
    """Users' names go in an attribute, since netCDF forbids some characters in its own."""
    parts = {f"index_{i}": frame.index.get_level_values(i) for i in range(frame.index.nlevels)}
    parts |= {f"column_{i}": frame.iloc[:, i] for i in range(frame.shape[1])}
    index_names = [None if name is None else str(name) for name in frame.index.names]
    data = xr.Dataset(attrs={"names": json.dumps({"index": index_names, "columns": list(frame)})})
    for key, part in parts.items():
        in_zone = isinstance(part, pd.Series) and zoned(part)
        values = (unzoned(part) if in_zone else part).to_numpy()
        if isinstance(part.dtype, pd.CategoricalDtype) and isinstance(part, pd.Series):
            levels = json.dumps(list(map(str, part.cat.categories)))
            data[key] = xr.Variable("position", part.cat.codes.to_numpy(), {"levels": levels})
        elif values.dtype.kind in "mM":
            attrs = {"numpy": str(values.dtype)} | ({"zone": "UTC"} if in_zone else {})
            data[key] = xr.Variable("position", values.view(np.int64), attrs)
        else:
            text = values.dtype.kind not in "iufb"
            data[key] = "position", np.array(list(map(str, values)), object) if text else values
    return data


def decode(data: xr.Dataset) -> pd.DataFrame:
    def part(key: str) -> Any:
        values, attrs = data[key].to_numpy(), data[key].attrs
        if "levels" in attrs:
            return pd.Categorical.from_codes(values, json.loads(attrs["levels"]))
        values = values.view(attrs["numpy"]) if "numpy" in attrs else values
        return pd.DatetimeIndex(values, tz="UTC") if "zone" in attrs else values

    names = json.loads(data.attrs["names"])
    frame = pd.DataFrame({name: part(f"column_{i}") for i, name in enumerate(names["columns"])})
    levels = [pd.Index(part(f"index_{i}"), name=name) for i, name in enumerate(names["index"])]
    return frame.set_index(levels)


def save(
    path: str | os.PathLike[str],
    record: Mapping[str, Any],
    tables: Mapping[str, pd.DataFrame],
    versions: Mapping[str, str],
    groups: Mapping[str, xr.Dataset],
) -> None:
    attrs = {
        schema.FORMAT_ATTRIBUTE: schema.FORMAT,
        schema.RECORD_ATTRIBUTE: json.dumps({key: record[key] for key in schema.RECORD}),
        schema.VERSIONS_ATTRIBUTE: json.dumps(versions),
    }
    groups = {**groups, **{name: _encode(frame) for name, frame in tables.items()}}
    with replacing(path) as partial:
        tree = xr.DataTree.from_dict({"/": xr.Dataset(attrs=attrs), **groups})
        tree.to_netcdf(partial, engine="h5netcdf")


@contextmanager
def opened(path: str | os.PathLike[str]) -> Iterator[tuple[dict[str, Any], xr.DataTree]]:
    """A fit's record and groups. Whatever goes wrong in reading them means a damaged file."""
    # HDF5 refuses a file that another program has locked, so it is given a copy. One that is
    # missing or forbidden raises its own error here.
    with Path(path).expanduser().open("rb") as file:
        source = io.BytesIO(file.read(min(os.fstat(file.fileno()).st_size, int(_MOST_BYTES))))
    try:
        with stack.BUSY, xr.open_datatree(source, engine="h5netcdf") as tree:
            attrs = dict(tree.attrs)
            if (number := attrs.get(schema.FORMAT_ATTRIBUTE)) is None:
                raise DataError(f"{path} is not a bayesplank fit. Open it with xarray or ArviZ.")
            if number > schema.FORMAT:
                raise DataError(
                    f"{path} is in format {number}, and this bayesplank reads "
                    f"up to format {schema.FORMAT}. Upgrade bayesplank."
                )
            if tree.nbytes > _MOST_BYTES:
                raise DataError(
                    f"{path} unpacks to {tree.nbytes / 1e9:.0f} GB, more than any fit. Restore it "
                    "from a copy, or fit again."
                )
            versions = dict(json.loads(attrs[schema.VERSIONS_ATTRIBUTE]))
            origin = {"versions": versions, "format": number}
            yield json.loads(attrs[schema.RECORD_ATTRIBUTE]) | origin, tree
    except DataError:
        raise
    except (OSError, LookupError, ValueError, TypeError, RuntimeError, AttributeError) as error:
        raise DataError(
            f"{path} is damaged, or was not written by fit.save() ({error}). "
            "Restore it from a copy, or fit again."
        ) from error


def outline(path: str | os.PathLike[str]) -> tuple[pd.DataFrame, list[str]]:
    """The comparison and the warnings, without the cost of rebuilding the fit."""
    with opened(path) as (record, tree):
        return decode(tree[schema.COMPARISON].to_dataset()), record["warnings"]

"""Samples by species, from a wide table, a long table, an array or xarray."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayesplank._data import columns
from bayesplank._errors import DataError, choices

if TYPE_CHECKING:
    import xarray as xr

_LABELS = {
    "sample",
    "id",
    "year",
    "month",
    "day",
    "week",
    "time",
    "date",
    "station",
    "site",
    "depth",
}
_LABELS |= {
    "lat",
    "lon",
    "latitude",
    "longitude",
    "replicate",
    "trip",
    "total",
    "unnamed: 0",
    "column 1",
    "index",
}


def _wide(table: pd.DataFrame, species: Any) -> pd.DataFrame:
    if species is not None:
        names = [species] if isinstance(species, str) else list(species)
        if all(isinstance(name, str) for name in names) and len(set(names)) == len(names):
            table = columns.select(table, names)
        elif missing := [name for name in names if name not in table.columns]:
            raise DataError(
                f"The table has no column {missing[0]!r}. {choices(missing[0], table.columns)}"
            )
        else:
            table = table[names]
    if table.columns.has_duplicates:
        raise DataError(
            f"Column {table.columns[table.columns.duplicated()][0]!r} occurs twice. Add them up, "
            "or rename one."
        )
    remedy = "Move labels to the index with set_index, or list the species' columns in species=."
    for name in table.columns if species is None else ():
        if str(name).strip().lower() in _LABELS or table[name].dtype.kind in "mM":
            raise DataError(
                f"Column {name!r} looks like a label or a total, and not a species. {remedy}"
            )
    if all(isinstance(kind, np.dtype) and kind.kind in "iuf" for kind in table.dtypes):
        return table
    try:
        return pd.DataFrame({name: columns.numbers(table[name]) for name in table}, table.index)
    except DataError as error:
        raise DataError(f"{error} {remedy}") from None


def _long(table: pd.DataFrame, sample: Any, species: Any, value: Any) -> pd.DataFrame:
    """A species without a row in a sample is absent from it."""
    if None in (sample, species, value) or not isinstance(species, str):
        raise DataError("A long table needs sample=, species= and value=, each naming its column.")
    keys = [sample] if isinstance(sample, str) else list(sample)
    table = columns.select_roles(table, [*keys, species, value])
    for name in (*keys, species):
        columns.refuse(
            table[name], columns.empty(table[name]), "names nothing", "Fill it in, or drop the row."
        )
    repeated = table.duplicated([*keys, species]).to_numpy()
    remedy = "Add such rows up, or name more columns in sample=."
    columns.refuse(table[species], repeated, "is listed twice in one sample", remedy)
    amounts = table.assign(**{value: columns.numbers(table[value])}).set_index([*keys, species])[
        value
    ]
    wide = amounts.unstack(species, fill_value=0.0)  # sorted, which a list of weights would not be
    return wide.loc[amounts.index.droplevel(species).unique(), list(table[species].unique())]


def read(
    data: Any, species: Hashable | Sequence[Hashable], sample: Any, value: Any
) -> xr.DataArray:
    """Floats, with the last dimension called "species". NaN is an amount that is not known."""
    import xarray as xr

    if sample is not None or value is not None:
        data, species = _long(data, sample, species, value), None
    elif isinstance(data, pd.DataFrame):
        data, species = _wide(data, species), None
    if isinstance(data, xr.Dataset):
        data, species = (
            (
                data if species is None else data[list(np.atleast_1d(np.array(species)))]
            ).to_dataarray("species"),
            None,
        )
    if isinstance(data, xr.DataArray):
        if (dim := "species" if species is None else species) not in data.dims:
            raise DataError(
                f"Say which dimension holds the species, with species=. {choices(dim, data.dims)}"
            )
        array = data.transpose(..., dim).rename({} if dim == "species" else {dim: "species"})
    elif isinstance(data, pd.DataFrame):
        name = (
            "sample" if data.index.name in (None, "species", "index", "order") else data.index.name
        )
        coords = (
            xr.Coordinates.from_pandas_multiindex(data.index, "row")
            if data.index.nlevels > 1
            else xr.Coordinates({name: data.index.to_numpy()})
        )
        array = xr.DataArray(data.to_numpy(), coords, (*coords.dims, "species")).assign_coords(
            species=data.columns.to_numpy()
        )
    else:
        series = pd.Series(data) if isinstance(data, dict | pd.Series) else None
        try:
            values = np.asarray(data if series is None else series, dtype=float)
        except (TypeError, ValueError):
            values = np.empty(())
        if values.ndim not in (1, 2) or species is not None:
            raise DataError(
                "Give amounts as samples by species: a DataFrame, a DataArray, or rows of numbers "
                "without species=."
            )
        array = xr.DataArray(
            values,
            {} if series is None else {"species": series.index.to_numpy()},
            ("sample", "species")[-values.ndim :],
        )
    if array.size == 0 or array.dtype.kind not in "iufb":
        raise DataError(
            "There are no amounts, or they are not numbers. Check the table and its filter."
        )
    array = array.copy(data=np.ascontiguousarray(array.to_numpy(), dtype=float), deep=False)
    values = array.to_numpy()
    if np.fmin.reduce(values, axis=None) < 0 or np.fmax.reduce(values, axis=None) == np.inf:
        refuse(
            array,
            (values < 0) | (values == np.inf),
            "is negative or infinite",
            "Correct it, or use NaN if it is not known.",
        )
    return array


def refuse(array: xr.DataArray, bad: np.ndarray, problem: str, remedy: str) -> None:
    """Raise for the first bad cell, if there is one."""
    if bad.any():
        cell = np.unravel_index(bad.argmax(), bad.shape)
        place = ", ".join(
            f"{dim} {array[dim].to_numpy()[i]}" for dim, i in zip(array.dims, cell, strict=True)
        )
        raise DataError(
            f"At {place or 'the one sample'}: {array.to_numpy()[cell]:g} {problem}. {remedy}"
        )

"""Data in any of NumPy's, pandas' and Arrow's types, as the plain values that they stand for."""

from typing import Any

import numpy as np
import pandas as pd


def widened(values: np.ndarray) -> np.ndarray:
    """Short floats as the decimals that they were typed as: 0.7, and not 0.699999988."""
    if values.dtype.kind != "f" or values.dtype.itemsize >= 8:
        return values
    return np.where(values == np.rint(values), values, values.astype(str).astype(float))


def scalar(value: Any) -> Any:
    """One cell or argument. Anything that marks a missing value becomes NaN."""
    if value is pd.NA or np.ma.is_masked(value):
        return np.nan
    if isinstance(value, bytes):
        return value.decode("utf-8", "backslashreplace")
    if getattr(value, "shape", None) == () and np.asarray(value).dtype.kind in "iuf":
        return widened(np.asarray(value)).item()
    return value


def plain(column: pd.Series) -> pd.Series:
    """The column as NumPy numbers or truth values, as pandas times, or as Python objects."""
    kind = column.dtype
    if isinstance(kind, pd.CategoricalDtype):
        categories = plain(kind.categories.to_series(index=range(len(kind.categories))))
        return categories.reindex(column.cat.codes).set_axis(column.index).rename(column.name)
    if isinstance(kind, pd.SparseDtype):
        return plain(column.sparse.to_dense())
    if isinstance(kind, pd.DatetimeTZDtype | pd.PeriodDtype):
        return column
    if isinstance(kind, np.dtype) and kind.kind not in "OSU":
        values = column.to_numpy().astype(kind.newbyteorder("="), copy=False)
    elif kind.kind == "f" or (kind.kind in "iu" and not (column.abs() > 2**53).any()):
        exact = kind.kind == "f" or not column.hasnans
        numpy_kind = kind.numpy_dtype if exact else np.dtype(float)  # type: ignore[union-attr]
        values = column.to_numpy(numpy_kind, **({"na_value": np.nan} if column.hasnans else {}))
    else:
        cells = [cell if type(cell) is str else scalar(cell) for cell in column.astype(object)]
        objects = pd.Series(cells, column.index, dtype=object, name=column.name)
        # Floats would run long whole numbers together, and those may be labels.
        long = any(type(cell) is int and abs(cell) > 2**53 for cell in cells)
        return objects if long and objects.hasnans else objects.infer_objects()
    return pd.Series(widened(values), column.index, name=column.name)


def array(given: Any, *, decimals: bool = True) -> np.ndarray:
    """An argument as a NumPy array, with NaN for what is masked or missing.

    Without `decimals`, short floats are left as they are, which is much quicker.
    """
    if isinstance(given, pd.Series | pd.Index | pd.api.extensions.ExtensionArray):
        return plain(pd.Series(given)).to_numpy()
    if isinstance(given, list | tuple):
        nested = any(np.ndim(each) for each in given[:1])
        cells = (np.nan if each is None else each for each in given)
        return np.array([array(each) if nested else scalar(each) for each in cells])
    values = np.asarray(given)
    if values.dtype.kind == "O" and values.ndim:
        values = array(values.tolist())
    if decimals:
        values = widened(values)
    if np.ma.is_masked(given):
        values = np.where(np.ma.getmaskarray(given), np.nan, values)
    return values

"""Each sample's log-likelihood in each draw, which for a long record is too much to hold."""

from __future__ import annotations

import tempfile
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr
from xarray.backends import BackendArray, BackendEntrypoint
from xarray.core import indexing

from bayesplank._errors import DataError
from bayesplank._inference.mcmc import draws
from bayesplank._inference.subject import Subject
from bayesplank._pymc import stack
from bayesplank._types import Floats

_DIMS = ("chain", "draw", "row")
_MOST_VALUES = 4e8  # at once
_BATCH = 500_000  # values that a likelihood is asked for at a time
_BLOCK = 8_000_000  # values that ArviZ is given at a time; it makes about ten copies


def _terms(subject: Subject, values: Floats, rows: Any = slice(None)) -> Floats:
    terms = np.empty((len(values), len(subject.rows[rows])))
    step = max(_BATCH // len(subject.rows), 1)
    for i in range(0, len(values), step):
        terms[i : i + step] = subject.conditional.by_draw(values[i : i + step])[:, rows]
    return terms


class _Terms(BackendArray):
    """Worked out when read. `values` is (chain, draw, parameter)."""

    def __init__(self, subject: Subject, values: Floats) -> None:
        self._subject, self._values = subject, values
        self.shape, self.dtype = (*values.shape[:2], len(subject.rows)), np.dtype(float)

    def __getitem__(self, key: Any) -> Floats:
        support = indexing.IndexingSupport.OUTER
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._read)

    def _read(self, key: tuple) -> Floats:
        chains, kept, rows = (np.arange(size)[k] for size, k in zip(self.shape, key, strict=True))
        if (size := chains.size * kept.size * rows.size) > _MOST_VALUES:
            raise DataError(
                f"This much of the pointwise log-likelihood would take {8e-9 * size:.0f} GB. "
                "Select fewer draws or rows, or use fit.loo(), which takes it in parts. "
                "To write the fit to a file, use fit.save()."
            )
        values = self._values[np.ix_(chains.ravel(), kept.ravel())]
        wanted = key[2] if isinstance(key[2], slice) else rows.ravel()
        terms = _terms(self._subject, values.reshape(-1, values.shape[-1]), wanted)
        return terms.reshape(chains.shape + kept.shape + rows.shape)


class _Engine(BackendEntrypoint):
    def open_dataset(self, terms: Any, *, drop_variables: Any = None) -> xr.Dataset:
        return xr.Dataset({"observed": xr.Variable(_DIMS, indexing.LazilyIndexedArray(terms))})


def lazily(subject: Subject, posterior: xr.Dataset) -> xr.Dataset:
    """ArviZ's group. Like one that is opened from a file, it takes no memory until it is read."""
    sizes = posterior.sizes
    values = draws.matrix(subject, posterior).reshape(sizes["chain"], sizes["draw"], -1)
    group = xr.open_dataset(_Terms(subject, values), engine=_Engine)  # type: ignore[arg-type]
    group.set_close(None)
    return group.assign_coords(chain=posterior["chain"], draw=posterior["draw"], row=subject.rows)


def _by_rows(subject: Subject, values: Floats) -> Iterator[tuple[slice, Floats]]:
    """The terms come draw by draw and are wanted row by row, so they are turned in a file."""
    size, rows = len(values), len(subject.rows)
    width, logp = max(_BLOCK // size, 2), max(_BLOCK // rows, 1)
    edges = np.linspace(0, rows, -(-rows // width) + 1).astype(int).tolist()
    blocks = list(map(slice, edges, edges[1:]))
    with tempfile.TemporaryFile() as file:
        for first in range(0, size, logp):
            terms = _terms(subject, values[first : first + logp])
            for block in blocks:
                file.seek(8 * (block.start * size + first * (block.stop - block.start)))
                file.write(terms[:, block].tobytes())
        file.seek(0)
        for block in blocks:
            yield block, np.frombuffer(file.read(8 * size * (block.stop - block.start))).copy()


def loo(subject: Subject, idata: Any) -> Any:
    """ArviZ's result, put together from blocks of rows if the record is long."""
    groups = stack.unpack(idata)
    posterior = groups["posterior"]
    shape = posterior.sizes["chain"], posterior.sizes["draw"], -1
    if shape[0] * shape[1] * len(subject.rows) <= _BLOCK:
        whole = groups["log_likelihood"].compute()  # or ArviZ 1 would have it worked out twice
        return stack.loo(stack.pack(groups | {"log_likelihood": whole}))
    parts, coords = [], {"chain": posterior["chain"], "draw": posterior["draw"]}
    for rows, terms in _by_rows(subject, draws.matrix(subject, posterior)):
        group = xr.Dataset(
            {"observed": (_DIMS, terms.reshape(shape))}, coords | {"row": subject.rows[rows]}
        )
        block = stack.pack({"posterior": posterior, "log_likelihood": group})
        parts.append(stack.slim(stack.loo(block)))
    return stack.joined(parts)

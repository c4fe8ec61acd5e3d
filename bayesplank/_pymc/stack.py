"""Every difference between PyMC 5 with ArviZ 0.23 and PyMC 6 with ArviZ 1."""

import dataclasses
import importlib
import inspect
import os
import threading
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numba
import numpy as np
import platformdirs
import xarray as xr

from bayesplank import _folders
from bayesplank._types import Floats


def _spare_caches() -> None:
    """Give PyTensor and Numba somewhere to write, if the user's home will not do."""
    flags = os.environ.get("PYTENSOR_FLAGS", "")
    home = Path(os.environ.get("LOCALAPPDATA") or os.path.expanduser("~"))
    if "compiledir" not in flags and not (home / ".pytensorrc").exists():
        usual = home / ("PyTensor" if os.name == "nt" else ".pytensor")
        if not _folders.writable(usual):
            os.environ["PYTENSOR_FLAGS"] = f"{flags},base_compiledir={_folders.spare()}".lstrip(",")
    if not numba.config.CACHE_DIR and not _folders.writable(_folders.user_cache()):
        os.environ["NUMBA_CACHE_DIR"] = numba.config.CACHE_DIR = str(_folders.spare())


def _import_arviz() -> Any:
    """ArviZ 0.23 announces ArviZ 1 once a day. We support both, so our users need not act.

    It notes the day in a file, and fails if it cannot, or if another process is doing the same.
    """
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"\s*ArviZ is undergoing", FutureWarning)
        try:
            return importlib.import_module("arviz")
        except OSError:
            usual = platformdirs.user_cache_dir
            platformdirs.user_cache_dir = lambda *_, **__: str(_folders.spare())
            try:
                return importlib.import_module("arviz")
            finally:
                platformdirs.user_cache_dir = usual


_spare_caches()
az = _import_arviz()

# Held by whichever thread is using PyTensor or writing a file. Neither is safe in two at once.
BUSY = threading.RLock()
_OLD = az.__version__.startswith("0.")


def pack(groups: Mapping[str, xr.Dataset]) -> Any:
    """The container that the installed ArviZ reads."""
    return az.InferenceData(**groups) if _OLD else xr.DataTree.from_dict(dict(groups))


def put(idata: Any, groups: Mapping[str, xr.Dataset]) -> None:
    """Add these groups to a container, or replace them."""
    if isinstance(idata, xr.DataTree):
        idata.update({name: xr.DataTree(group) for name, group in groups.items()})
    else:
        idata.extend(pack(groups), join="right")


def unpack(idata: Any) -> dict[str, xr.Dataset]:
    if isinstance(idata, xr.DataTree):
        return {name: node.to_dataset() for name, node in idata.children.items()}
    return {name: idata[name] for name in idata.groups()}


def convergence(draws: Floats) -> tuple[Floats, Floats, Floats]:
    """Rank-normalised split R-hat, bulk ESS and 5%/95% tail ESS of (chain, draw, parameter)."""
    data = xr.Dataset({"x": (("chain", "draw", "parameter"), draws)})
    r_hat, bulk = az.rhat(data, method="rank"), az.ess(data, method="bulk")
    tail = az.ess(data, method="tail", prob=(0.05, 0.95))
    return r_hat["x"].to_numpy(), bulk["x"].to_numpy(), tail["x"].to_numpy()


def loo(idata: Any, name: str = "observed") -> Any:
    return az.loo(idata, pointwise=True, var_name=name)


def loo_terms(result: Any) -> tuple[Any, Any]:
    """Each sample's score in a `loo`, and its Pareto k."""
    return np.ravel(result.loo_i if _OLD else result.elpd_i), np.ravel(result.pareto_k)


def slim(result: Any) -> Any:
    """A `loo` without its weights, which are as large as the log-likelihood."""
    return result if _OLD else dataclasses.replace(result, log_weights=None)


def joined(parts: Sequence[Any]) -> Any:
    """One `loo` from those of separate rows."""
    result = parts[0]
    each, total, p = ("loo_i", "elpd_loo", "p_loo") if _OLD else ("elpd_i", "elpd", "p")
    found = {n: xr.concat([getattr(x, n) for x in parts], "row") for n in (each, "pareto_k")}
    sums: dict[str, Any] = {
        n: sum(getattr(x, n) for x in parts) for n in (total, p, "n_data_points")
    }
    sums["se"] = float(found[each].var(ddof=0 if _OLD else 1) * sums["n_data_points"]) ** 0.5
    sums["warning"] = any(part.warning for part in parts)
    if not _OLD:
        return dataclasses.replace(result, **found, **sums)
    values = dict(result.items()) | found | sums
    return type(result)(data=list(values.values()), index=list(values))


def nutpie_extras(model: Any) -> dict[str, Any]:
    """The fields that only the newer nutpie's compiled models have."""
    return {"shared_var_keys": {}} if "shared_var_keys" in model.__dataclass_fields__ else {}


def low_rank(sample: Any) -> dict[str, Any]:
    """The option with which this ``nutpie.sample`` also learns the strongest correlations."""
    if "adaptation" in inspect.signature(sample).parameters:
        return {"adaptation": "low_rank"}
    return {"low_rank_modified_mass_matrix": True}


class PullbackOp:
    """Gives a PyTensor Op that defines ``pullback`` the name that PyTensor 2 calls."""

    def __init_subclass__(cls) -> None:
        cls.L_op = cls.pullback  # type: ignore[attr-defined]

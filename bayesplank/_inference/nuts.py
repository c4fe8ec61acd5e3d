"""Running NUTS on a target, by nutpie or by PyMC. Nothing is compiled for it."""

from __future__ import annotations

import contextlib
import importlib.util
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from bayesplank._inference import stack
from bayesplank._inference.target import Target
from bayesplank._kernels import posterior
from bayesplank._types import Floats

HAS_NUTPIE = importlib.util.find_spec("nutpie") is not None
if HAS_NUTPIE:
    import nutpie
    from nutpie import compile_pymc, compiled_pyfunc

if TYPE_CHECKING:
    from bayesplank._inference.sampling import Settings

# ArviZ's names for the statistics that are kept, with nutpie's where they differ.
_STATISTICS = {
    "diverging": "diverging",
    "energy": "energy",
    "n_steps": "n_steps",
    "step_size": "step_size",
    "lp": "logp",
    "tree_depth": "depth",
    "acceptance_rate": "mean_tree_accept",
}


def _starts(size: int) -> Any:
    return lambda seed: np.random.default_rng(seed).uniform(-1, 1, size)


def _native(target: Target) -> Any:
    """What nutpie would make of a PyMC model, around functions that are compiled already.

    nutpie does not promise this class's fields. Should they change, there is `_interpreted`.
    """
    if target.plan is None:
        return None
    size, (logp, keep) = target.size, posterior.callbacks()
    try:
        return compile_pymc.CompiledPyMCModel(
            compiled_logp_func=logp,
            compiled_expand_func=keep,
            initial_point_func=_starts(size),
            user_data=target.plan,
            logp_func=target,  # keeps alive what the plan points to
            expand_func=None,
            shared_data={},
            n_expanded=size,
            shape_info=(["z"], [slice(0, size)], [(size,)]),
            dims={},
            _n_dim=size,
            _shapes={"z": (size,)},
            _coords={},
            **stack.nutpie_extras(compile_pymc.CompiledPyMCModel),
        )
    except (AttributeError, TypeError):
        return None


def _interpreted(target: Target) -> Any:
    return compiled_pyfunc.from_pyfunc(
        target.size,
        lambda: target,
        lambda *seeds: lambda z: {"z": np.array(z)},
        [np.dtype(float)],
        [(target.size,)],
        ["z"],
        make_initial_point_fn=_starts(target.size),
    )


@contextlib.contextmanager
def _leaving_pytensor() -> Iterator[None]:
    stack.BUSY.release()
    try:
        yield
    finally:
        stack.BUSY.acquire()


def _nutpie(target: Target, settings: Settings, target_accept: float, seed: int) -> Any:
    native = _native(target)
    running = nutpie.sample(
        native or _interpreted(target),
        draws=settings.draws,
        tune=settings.tune,
        chains=settings.chains,
        cores=None if native else 1,
        seed=seed,
        target_accept=target_accept,
        save_warmup=False,
        progress_bar=settings.progress,
        blocking=False,  # when blocking, Ctrl-C returns part of a run as if it were whole
    )
    with _leaving_pytensor() if native else contextlib.nullcontext():
        try:
            return running.wait()
        except BaseException:
            running.cancel()
            raise


def _pymc(target: Target, settings: Settings, target_accept: float, seed: int) -> Any:
    import pymc as pm
    import pytensor

    from bayesplank._inference import densities, kernel_op

    with pm.Model(model=None) as model:
        pm.Potential("posterior", kernel_op.wrapped(target, pm.Flat("z", shape=target.size)))
    with pytensor.config.change_flags(cxx=""):  # nothing here needs a compiler, which may be broken
        return pm.sample(
            settings.draws,
            tune=settings.tune,
            chains=settings.chains,
            cores=1,
            random_seed=seed,
            target_accept=target_accept,
            progressbar=settings.progress,
            compute_convergence_checks=False,
            nuts_sampler="pymc",
            compile_kwargs={"mode": densities.TIDIED},
            model=model,
        )


def run(
    target: Target, settings: Settings, target_accept: float, seed: int
) -> tuple[Floats, xr.Dataset]:
    """The draws of x, shaped (chain, draw, parameter), and the sampler's statistics.

    The caller holds ``stack.BUSY``, which is let go while only compiled code runs.
    """
    method = _nutpie if settings.sampler == "nutpie" else _pymc
    groups = stack.unpack(method(target, settings, target_accept, seed))
    if target.plan is not None and target.plan[-1]:
        raise RuntimeError(
            "The compiled likelihood failed while sampling, perhaps for lack of memory."
        )
    z, found = groups["posterior"]["z"].to_numpy(), groups["sample_stats"]
    if z.shape[:2] != (settings.chains, settings.draws):
        raise KeyboardInterrupt  # PyMC swallowed it
    statistics = {
        ours: found[ours if ours in found else theirs].to_numpy()
        for ours, theirs in _STATISTICS.items()
    }
    x, statistics["lp"] = target.unpack(z, statistics["lp"])
    return x, xr.Dataset({name: (("chain", "draw"), each) for name, each in statistics.items()})

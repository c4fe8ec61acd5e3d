"""Running NUTS on a PyMC model, in whitened coordinates, compiling each structure once."""

from __future__ import annotations

import math
from collections.abc import Hashable
from itertools import groupby
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from bayesplank._inference import pymc_graph, stack
from bayesplank._inference.parameters import Capped
from bayesplank._inference.whitening import Whitening, features
from bayesplank._types import Floats

# isort: split
import nutpie
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.graph import Constant, graph_replace
from pytensor.graph.traversal import ancestors, toposort

if TYPE_CHECKING:
    from bayesplank._inference.model import Model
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
_KEPT = 16
_compiled: dict[Hashable, Any] = {}


def _shared(numbers: Any) -> Any:
    return pytensor.shared(np.array(numbers, dtype=float), shape=np.shape(numbers))


def _unconstrained(whitening: Whitening, z: Any) -> tuple[Any, Any]:
    """`Whitening.x` as a graph."""
    centre, root, curves = _shared(whitening.centre), _shared(whitening.root), whitening.curves
    if curves is None:
        return centre + (root * z).sum(axis=1), pt.constant(0.0, dtype="float64")
    w = z + (_shared(curves.bends) * features(z, len(whitening.centre))).sum(axis=1)
    u = _shared(curves.shift + curves.knees) + (root * w).sum(axis=1)
    logs = pt.log(pt.softplus(u))
    level = _shared(whitening.centre - np.log(np.logaddexp(0, curves.knees)))
    return level + logs, -(pt.softplus(-u) + logs).sum()


class Target:
    """The posterior of a bare PyMC model, as a density of z.

    It is near a round normal whatever the units and correlations of the parameters, and the
    samplers' own jitter around z = 0 scatters the chains around the mode.
    """

    def __init__(self, model: Model, graph: pm.Model, whitening: Whitening) -> None:
        self._whitening, supports = whitening, whitening.supports
        z = pt.tensor("z", shape=(len(supports),))
        offset, width = _shared([s.offset for s in supports]), _shared([s.width for s in supports])
        (x, jacobian), runs, start = _unconstrained(whitening, z), [], 0
        for link, run in groupby("capped" if isinstance(s, Capped) else s.link for s in supports):
            inner = x[start : (start := start + len(list(run)))]
            if link == "exp":
                inner, jacobian = pt.exp(inner), jacobian + inner.sum()
            elif link == "expit":
                jacobian -= (pt.softplus(inner) + pt.softplus(-inner)).sum()
                inner = pt.sigmoid(inner)
            elif link == "capped":
                logs = -pt.softplus(-Capped.SHARPNESS * inner) / Capped.SHARPNESS
                jacobian += (logs - pt.softplus(Capped.SHARPNESS * inner)).sum()
                inner = pt.exp(logs)
            runs.append(inner)
        swaps = pymc_graph.value_variables(model, graph, offset + width * pt.concatenate(runs))
        self._z, self._logp = z, graph_replace(graph.logp(), swaps) + jacobian
        self._shared = [v for v in ancestors([self._logp]) if hasattr(v, "get_value")]

    def _packed(self) -> Floats:
        """All the shared values as one vector, after a header with each one's start and shape.

        nutpie spends about a second of compilation on each shared variable, so it gets only this.
        """
        arrays = [np.asarray(variable.get_value(), dtype=float) for variable in self._shared]
        start, header = sum(1 + array.ndim for array in arrays), []
        for array in arrays:
            header += [start, *array.shape]
            start += array.size
        return np.concatenate([header, *(array.ravel() for array in arrays)])

    def _model(self) -> pm.Model:
        data, swaps, cursor = pytensor.shared(self._packed(), "data"), {}, 0
        for old in self._shared:
            start, *sizes = (data[cursor + i].astype("int64") for i in range(1 + old.ndim))
            shape = [known or size for known, size in zip(old.type.shape, sizes, strict=True)]
            new = data[start : start + math.prod(shape)].reshape(shape) if shape else data[start]
            swaps[old] = new.astype(old.dtype)
            cursor += 1 + old.ndim
        with pm.Model(model=None) as model:
            z = pm.Flat("z", shape=self._z.type.shape)
            pm.Potential("posterior", graph_replace(self._logp, {**swaps, self._z: z}))
        return model

    def _structure(self) -> Hashable:
        """All that the compiled code depends on: the whole graph but the shared values."""
        ids: dict[Any, Hashable] = {v: (i, v.type) for i, v in enumerate(self._shared)}
        ids[self._z] = self._z.type
        steps = []
        for step, node in enumerate(toposort([self._logp])):
            inputs = [
                (v.type, repr(np.asarray(v.data).tolist())) if isinstance(v, Constant) else ids[v]
                for v in node.inputs
            ]
            steps.append((node.op, *inputs))
            ids |= {output: (step, i) for i, output in enumerate(node.outputs)}
        return tuple(steps)

    def _nutpie(self, settings: Settings, target_accept: float, seed: int) -> Any:
        key = self._structure()
        compiled = _compiled.pop(key, None) or nutpie.compile_pymc_model(self._model())
        _compiled[key] = compiled
        if len(_compiled) > _KEPT:
            del _compiled[next(iter(_compiled))]
        running = nutpie.sample(
            compiled.with_data(data=self._packed()),
            draws=settings.draws,
            tune=settings.tune,
            chains=settings.chains,
            seed=seed,
            target_accept=target_accept,
            save_warmup=False,
            progress_bar=settings.progress,
            blocking=False,  # when blocking, Ctrl-C returns part of a run as if it were whole
        )
        try:
            return running.wait()
        except BaseException:
            running.cancel()
            raise

    def _pymc(self, settings: Settings, target_accept: float, seed: int) -> Any:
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
            model=self._model(),
        )

    def run(self, settings: Settings, target_accept: float, seed: int) -> tuple[Floats, xr.Dataset]:
        """The draws of x, shaped (chain, draw, parameter), and the sampler's statistics."""
        method = self._nutpie if settings.sampler == "nutpie" else self._pymc
        groups = stack.unpack(method(settings, target_accept, seed))
        z, found = groups["posterior"]["z"].to_numpy(), groups["sample_stats"]
        if z.shape[:2] != (settings.chains, settings.draws):
            raise KeyboardInterrupt  # PyMC swallowed it
        statistics = {
            ours: (("chain", "draw"), found[ours if ours in found else theirs].to_numpy())
            for ours, theirs in _STATISTICS.items()
        }
        x, jacobian = self._whitening.x(z)
        statistics["lp"] = ("chain", "draw"), statistics["lp"][1] - jacobian  # the density of x
        return x, xr.Dataset(statistics)

"""Running NUTS on a PyMC model, in whitened coordinates, compiling each structure once."""

from __future__ import annotations

import math
from collections.abc import Hashable
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from bayesplank._inference import kernel_op, pymc_graph, stack
from bayesplank._inference.whitening import Funnel, Whitening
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


class Target:
    """A model's posterior, as a density of z.

    It is near a round normal whatever the units and correlations of the parameters, and the
    samplers' own jitter around z = 0 scatters the chains around the mode.
    """

    def __init__(self, model: Model, whitening: Whitening) -> None:
        self._surface, size = model._surface, len(model._parameters)
        self._z, self._map = (
            pt.tensor("z", shape=(len(whitening.supports),)),
            pytensor.shared(np.empty(0)),
        )
        values, jacobian = kernel_op.transformed(self._z, self._map, size)
        centre = [s.natural(x) for s, x in zip(whitening.supports, whitening.centre, strict=True)]
        self._near, self._funnel = self._surface.complete(centre), model._funnel()
        supports = dict(zip(self._surface.free, whitening.supports, strict=True))
        wide = supports.get(self._funnel.position) if self._funnel else None
        if self._funnel and wide and (wide.lower, wide.upper) == (0, math.inf):
            values, stretch = self._widened(self._funnel, values)
            jacobian += stretch
        else:
            self._funnel = None
        self._logp = pymc_graph.log_posterior(model, values, self._near) + jacobian
        self._shared = [v for v in ancestors([self._logp]) if hasattr(v, "get_value")]
        self._shared.sort(key=lambda variable: None in variable.type.shape)
        self.use(whitening)

    def _widened(self, funnel: Funnel, values: Any) -> tuple[Any, Any]:
        """Stretch one value's logarithm about the mode's. Also gives the log-Jacobian of that."""
        i, usual = funnel.position, funnel.spread(self._near, funnel.numbers)
        given = np.r_[funnel.numbers, usual, np.log(self._near[i])]
        numbers = pytensor.shared(given, shape=given.shape)
        factor, offset = (
            funnel.spread(values, numbers) / numbers[-2],
            pt.log(values[i]) - numbers[-1],
        )
        new = pt.exp(numbers[-1] + factor * offset)
        return values[i].set(new), pt.log(factor) + (factor - 1) * offset

    def _x(self, z: Floats) -> tuple[Floats, Floats]:
        x, jacobian = self._whitening.x(z)
        if funnel := self._funnel:
            supports, k = self._whitening.supports, self._surface.free.index(funnel.position)
            free = np.stack([s.natural(x[..., i]) for i, s in enumerate(supports)], axis=-1)
            factor = funnel.spread(self._surface.complete(free), funnel.numbers)
            factor /= funnel.spread(self._near, funnel.numbers)
            centre = supports[k].unconstrained(self._near[funnel.position])
            x[..., k], jacobian = centre + factor * (x[..., k] - centre), jacobian + np.log(factor)
        return x, jacobian

    def use(self, whitening: Whitening) -> None:
        self._whitening, surface = whitening, self._surface
        self._map.set_value(whitening.pack(surface.free, surface.complete(whitening.centre)))

    def _packed(self) -> Floats:
        """All the shared values as one vector: those of fixed shape, a header, and the others.

        nutpie spends about a second of compilation on each shared variable, so it gets only this.
        """
        arrays = [np.asarray(variable.get_value(), dtype=float) for variable in self._shared]
        fixed = sum(None not in variable.type.shape for variable in self._shared)
        start = sum(a.size for a in arrays[:fixed]) + sum(2 + a.ndim for a in arrays[fixed:])
        header = []
        for array in arrays[fixed:]:
            header += [start, start := start + array.size, *array.shape]
        return np.concatenate(
            [*map(np.ravel, arrays[:fixed]), header, *map(np.ravel, arrays[fixed:])]
        )

    def _model(self) -> pm.Model:
        data, swaps, cursor = pytensor.shared(self._packed(), "data"), {}, 0
        for old in self._shared:
            shape = old.type.shape
            if None in shape:
                start, stop, *sizes = (
                    data[cursor + i].astype("int64") for i in range(2 + old.ndim)
                )
                shape, cursor = (
                    [a or b for a, b in zip(shape, sizes, strict=True)],
                    cursor + 2 + old.ndim,
                )
            else:
                start, stop = cursor, (cursor := cursor + math.prod(shape))
            new = data[start:stop] if shape else data[start]
            swaps[old] = (new.reshape(shape) if old.ndim > 1 else new).astype(old.dtype)
        # The coordinates keep every value in its range, so PyMC need not check.
        with pm.Model(model=None, check_bounds=False) as model:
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
        stack.BUSY.release()
        try:
            return running.wait()
        except BaseException:
            running.cancel()
            raise
        finally:
            stack.BUSY.acquire()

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
        """The draws of x, shaped (chain, draw, parameter), and the sampler's statistics.

        The caller holds ``stack.BUSY``, which is let go while nutpie runs.
        """
        method = self._nutpie if settings.sampler == "nutpie" else self._pymc
        groups = stack.unpack(method(settings, target_accept, seed))
        z, found = groups["posterior"]["z"].to_numpy(), groups["sample_stats"]
        if z.shape[:2] != (settings.chains, settings.draws):
            raise KeyboardInterrupt  # PyMC swallowed it
        statistics = {
            ours: (("chain", "draw"), found[ours if ours in found else theirs].to_numpy())
            for ours, theirs in _STATISTICS.items()
        }
        x, jacobian = self._x(z)
        statistics["lp"] = ("chain", "draw"), statistics["lp"][1] - jacobian  # the density of x
        return x, xr.Dataset(statistics)

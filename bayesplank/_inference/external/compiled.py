"""A PyMC model's likelihood and prior, as functions of one vector."""

import threading
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from bayesplank._inference.external.roles import Roles
from bayesplank._inference.external.variables import Block
from bayesplank._inference.mcmc.densities import TIDIED
from bayesplank._pymc import groups, kernel_op, stack
from bayesplank._types import Floats

# isort: split
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.pytensorf import rewrite_pregrad
from pytensor.compile import SharedVariable
from pytensor.graph.replace import clone_replace
from pytensor.graph.traversal import ancestors

MODE: Any = "NUMBA"  # which needs no C compiler


class Evaluation(NamedTuple):
    """`logp` is the sum of the `terms` and the random effects' log-density, without any prior."""

    logp: float
    gradient: Floats
    terms: Floats
    log_prior: float
    prior_gradient: Floats


def frozen(outputs: Sequence[Any], replacements: Mapping[Any, Any]) -> list[Any]:
    """With a copy of the data, so that a later ``pm.set_data`` cannot change a finished fit."""
    replaced = clone_replace(list(outputs), dict(replacements), rebuild_strict=False)
    copies = {
        each: pytensor.shared(np.array(each.get_value()), shape=each.type.shape)
        for each in ancestors(replaced)
        if isinstance(each, SharedVariable) and isinstance(each.type, pt.TensorType)
    }
    return clone_replace(replaced, copies, rebuild_strict=False)


class Density:
    """The vector holds the parameters, the random effects and the unused variables, in turn.

    Values that a shorter vector leaves out are taken from `start`.
    """

    def __init__(self, graph: Any, roles: Roles, initial: Mapping[str, Floats]) -> None:
        self.graph, self.roles, self._lock = graph, roles, threading.Lock()
        self.blocks = [
            Block.of(graph, v, initial[graph.rvs_to_values[v].name], v in roles.parameters)
            for v in (*roles.parameters, *roles.effects, *roles.unused)
        ]
        ends = np.cumsum([0, *(each.start.size for each in self.blocks)]).tolist()
        self.places = dict(zip(self.blocks, map(slice, ends, ends[1:]), strict=True))
        self.parameter_count = ends[len(roles.parameters)]
        self.size = ends[len(roles.parameters) + len(roles.effects)]
        self.start = np.concatenate([each.start.ravel() for each in self.blocks])
        self._vector = pt.dvector("vector")
        self._for_pymc = {
            (value := graph.rvs_to_values[block.variable]): block.for_pymc(
                self._vector[place].reshape(block.start.shape)
            ).astype(value.dtype)
            for block, place in self.places.items()
        }
        self._terms, self._logp, self._log_prior = self._expressions()
        self.rough = any(
            each.owner and kernel_op.is_kernel(each.owner.op) for each in ancestors([self._logp])
        )

    def _expressions(self) -> tuple[list[Any], Any, Any]:
        """A Jacobian belongs only to the density of a variable that is kept transformed."""
        roles, logps = self.roles, dict(self.roles.logps)
        if transformed := [each.variable for each in self.blocks if not each.natural]:
            logps.update(zip(transformed, self.graph.logp(transformed, sum=False), strict=True))
        terms = [logps[each] for each in roles.terms]
        logp = pt.add(0.0, *(logps[each].sum() for each in (*roles.terms, *roles.effects)))
        log_prior = pt.add(0.0, *(logps[v].sum() for v in (*roles.parameters, *roles.penalties)))
        *terms, logp, log_prior = rewrite_pregrad(frozen([*terms, logp, log_prior], self._for_pymc))
        return terms, logp, log_prior

    def _function(self, outputs: Any, mode: Any) -> Callable[[Floats], Any]:
        with stack.BUSY, pytensor.config.change_flags(cxx=""):
            return pm.compile([self._vector], outputs, mode=mode, on_unused_input="ignore")

    @cached_property
    def _compiled(self) -> Callable[[Floats], Any]:
        def gradient(of: Any) -> Any:
            return pytensor.grad(of, self._vector, disconnected_inputs="ignore")

        with stack.BUSY:
            logp, prior, terms = self._logp, self._log_prior, kernel_op.joined(self._terms)
            return self._function([logp, gradient(logp), terms, prior, gradient(prior)], MODE)

    @cached_property
    def _interpreted(self) -> Callable[[Floats], Any]:
        return self._function([self._logp, *self._terms], TIDIED)

    def _whole(self, values: Floats) -> Floats:
        return np.concatenate([values, self.start[len(values) :]])

    def __call__(self, values: Floats) -> Evaluation:
        """An impossible point is -inf, with gradients of zero."""
        function, size = self._compiled, len(values)
        try:
            with self._lock:
                logp, gradient, terms, log_prior, pull = function(self._whole(values))
        except (np.linalg.LinAlgError, ZeroDivisionError):
            return Evaluation(-np.inf, np.zeros(size), np.empty(0), -np.inf, np.zeros(size))
        likelihood, prior = _finite(logp, gradient[:size]), _finite(log_prior, pull[:size])
        return Evaluation(*likelihood, terms, *prior)

    def interpreted(self, values: Floats) -> tuple[float, list[Floats]]:
        """`logp`, and the terms in their variables' shapes, by NumPy and without compiling."""
        function = self._interpreted
        with self._lock, np.errstate(all="ignore"):
            logp, *terms = function(self._whole(values))
        return float(logp), terms

    @cached_property
    def _to_pymc(self) -> Callable[[Floats], Any]:
        return self._function([self._for_pymc[each] for each in self.graph.value_vars], TIDIED)

    def for_pymc(self, values: Floats) -> dict[str, Floats]:
        """The point in PyMC's own coordinates, in the order of its value variables."""
        names = [each.name for each in self.graph.value_vars]
        return dict(zip(names, self._to_pymc(self._whole(values)), strict=True))

    def vectors(self, draws: Mapping[str, Floats]) -> Floats:
        """A row for each of some draws of the free variables, which run along their first axis."""
        inputs = {each.variable: each.variable.type() for each in self.blocks}
        if all(each.natural for each in self.blocks):
            columns = [draws[each.name] for each in inputs]
            return np.hstack([each.reshape(len(each), -1) for each in columns])
        parts = [
            v if each.natural else each.transform.forward(v, *each.variable.owner.inputs)
            for each, v in zip(self.blocks, inputs.values(), strict=True)
        ]
        with groups.interpreting():
            (vector,) = frozen([kernel_op.joined(parts)], inputs)
            function = pytensor.function(list(inputs.values()), vector)
            rows = zip(*(draws[each.name] for each in inputs), strict=True)
            return np.array([function(*each) for each in rows])


def _finite(value: Any, gradient: Floats) -> tuple[float, Floats]:
    usable = np.isfinite(value) and np.isfinite(gradient).all()
    return (float(value), gradient) if usable else (-np.inf, np.zeros(len(gradient)))

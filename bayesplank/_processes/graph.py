"""The data and the observed variable of a PyMC model, from a model's parts."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from bayesplank._data import response
from bayesplank._data.classes import Counts
from bayesplank._data.measurements import Measurements
from bayesplank._data.names import unused
from bayesplank._families import distributions
from bayesplank._filters import transitions
from bayesplank._inference.likelihood import Kernel
from bayesplank._processes.design import Design
from bayesplank._pymc import kernel_op
from bayesplank._types import Floats, Integers

# isort: split
import pymc as pm
import pytensor.tensor as pt


class Graph:
    """Adds to the current model. To a `Predictor` it is the record, with its columns as `pm.Data`.

    `variables` are the parameters by name, and `rows` the table's row for each term. The names in
    `reserved` are the user's own, to which ours give way.
    """

    tensor = pt

    def __init__(self, design: Design, variables: Any, rows: Integers, reserved: Sequence[str]):
        self.design, self.variables, self.rows = design, variables, rows
        self.effort, self._reserved = design.record.effort, reserved
        self._model, self._columns = pm.modelcontext(None), dict[str, Any]()

    def _free(self, name: str) -> str:
        return unused(name, {*self._model.named_vars, *self._model.coords, *self._reserved})

    def data(self, name: str, values: Any, dims: Any = "row") -> Any:
        return pm.Data(self._free(name), np.ascontiguousarray(values), dims=dims)

    def dimension(self, name: str, labels: Any) -> str:
        self._model.add_coord(name := self._free(name), labels)
        return name

    def deterministic(self, name: str, value: Any, dims: Any) -> Any:
        return pm.Deterministic(name, value, dims=dims)

    def by_row(self, value: Any) -> Any:
        return value if value.ndim else value + pt.zeros(self._model.dim_lengths["row"])

    def __getitem__(self, name: str) -> Any:
        if name not in self._columns:
            column = self.design.record[name][..., self.rows]
            self._columns[name] = self.data(name, column, ("driver", "row")[-column.ndim :])
        return self._columns[name]

    def gather(self, positions: Any) -> Any:
        """The parameters at an array of positions. It depends on no other variables."""
        parameters = self.design.parameters
        names = list(dict.fromkeys(parameters[i].variable for i in np.unique(positions)))
        places = np.zeros(len(parameters), dtype=int)
        places[parameters.positions(names)] = np.arange(len(parameters.positions(names)))
        return kernel_op.joined([self.variables[name] for name in names])[places[positions]]

    def _samples(self) -> tuple[Any, Any]:
        """Data for the measurements, and for their detection limits if there are any."""
        design = self.design
        responses = [s.response for s in design.series if isinstance(s.response, Measurements)]
        name = "stock" if design.series[0].sample == "stock" else "samples"
        samples = self.data(name, design.by_sample([each.observed for each in responses]))
        limits = design.by_sample([each.limits for each in responses])
        return samples, self.data("detection_limit", limits) if np.isfinite(limits).any() else None

    def _classes(self) -> tuple[Any, Any] | None:
        """Data for the bounds of counts, if that is what the samples are."""
        if not isinstance(counts := self.design.series[0].response, Counts):
            return None
        lower, upper = counts.classes.lower[self.rows], counts.classes.upper[self.rows]
        return self.data("lower", lower), self.data("upper", upper)

    def independent(self, states: Mapping[str, Any]) -> None:
        """Observe each row by its family, given every state at every row."""
        series = self.design.series
        each = [s.inputs(states[s.state], self.variables, self, pt) for s in series]
        families: list[Any] = [s.family for s in series]
        if classes := self._classes():
            distributions.in_classes("observed", families[0], each[0], *classes, "row")
            return
        inputs, kind = {families[0]: each[0]}, 0
        if len(series) > 1:
            index = self.data("series_index", self.design.samples[1])
            levels = pt.stack([own[0] for own in each])[index, pt.arange(index.shape[0])]
            level = self.deterministic(self._free("expected"), levels, "row")
            for family in families:  # the rows of other families borrow a series of this one
                alike = [
                    own if f == family else each[families.index(family)]
                    for f, own in zip(families, each, strict=True)
                ]
                inputs[family] = [
                    level,
                    *(pt.stack(own)[index] for own in list(zip(*alike, strict=True))[1:]),
                ]
            kind = pt.constant([list(inputs).index(family) for family in families])[index]
        distributions.measured("observed", inputs, kind, *self._samples())

    def markov(self, process: Any, previous: Floats, gaps: Floats) -> None:
        """Observe each row by the process's transition density, given the sample before it."""

        def logp(value: Any, previous: Any, gap: Any, *own: Any) -> Any:
            states = [previous, value] if process.discrete else [pt.log(previous), pt.log(value)]
            return kernel_op.elementwise(
                transitions.by_move, own, process.link(), [gap, *states], process
            )

        def random(*inputs: Any, rng: np.random.Generator, size: Any) -> Floats:
            shape = np.broadcast_shapes(*map(np.shape, inputs)) if size is None else size
            rows = np.column_stack([np.broadcast_to(each, shape).ravel() for each in inputs])
            found = np.empty(len(rows))
            for gap in np.unique(rows[:, 1]):
                own = rows[alike := rows[:, 1] == gap]
                found[alike] = process.advance(own[:, 2:].copy(), own[:, 0], np.array([gap]), rng)[
                    :, 0
                ]
            return found.reshape(shape)

        pm.CustomDist(
            "observed",
            self.data("previous", previous),
            self.data("gap", gaps),
            *(self.variables[name] for name in process.variables),
            logp=logp,
            random=random,
            observed=self.data("samples", self.design.series[0].response.observed[self.rows]),
            dims="row",
            class_name=f"{process.title}Transition",
        )

    def marginal(self, kernel: Kernel, order: Integers, states: Callable, *linked: Any) -> None:
        """Observe all the rows as one term, with the latent state integrated out by a filter.

        The kernel's data end with the samples' bounds and log efforts, in this `order`.
        """
        design, series, size = self.design, self.design.series[0], len(order)
        family, classes, head = series.family, self._classes(), kernel.data[: -3 * size]
        assert family
        observed = (classes or self._samples())[0]
        bounds = classes or (np.full(size, -np.inf), np.full(size, np.inf))
        log_effort = np.zeros(size) if self.effort is None else self["log_effort"]

        def logp(value: Any, vector: Any, lower: Any, upper: Any, log_effort: Any) -> Any:
            inside = ((value >= lower) & (value <= upper)).all()
            ends = (
                response.count_bounds(lower, upper, family.discrete, pt)
                if classes
                else (value, value)
            )
            data = [head, *(each[order] for each in (*ends, log_effort))]
            total = kernel_op.summed(kernel.function, vector, data, family, *linked)
            return pt.switch(inside, total, -np.inf)

        def draw(vector: Floats, log_effort: Floats, rng: np.random.Generator) -> Floats:
            values = vector[None, np.argsort(kernel.order)]
            state = states(values, design.record, rng, False)[series.state][:, self.rows]
            own = design.parameters.named(values).of(series.variables)[0]
            drawn = family.draw(rng, state * np.exp(log_effort), *own)[0]
            return response.as_counts(drawn) if classes else drawn

        def random(vector: Floats, *data: Floats, rng: np.random.Generator, size: Any) -> Floats:
            shape = (*(vector.shape[:-1] if size is None else size), vector.shape[-1])
            vectors = np.broadcast_to(vector, shape)
            return np.apply_along_axis(draw, -1, vectors, data[-1].ravel(), rng)

        pm.CustomDist(
            "observed",
            self.gather(kernel.order),
            *bounds,
            log_effort,
            logp=logp,
            random=random,
            signature="(p),(n),(n),(n)->(n)",
            observed=observed,
            dims="row",
            class_name="StateSpaceMarginal",
        )

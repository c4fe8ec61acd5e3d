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
        self.effort, self.effects = design.record.effort, design.record.effects
        self.populations, self._reserved = design.record.populations, reserved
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
            dims = ("driver", "row")[-column.ndim :]
            for effect in (each for each in self.effects.values() if each.matrix == name):
                dims = self.dimension(f"{name}_column", effect.coefficients), "row"
            self._columns[name] = self.data(name, column, dims)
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
        """Data for the bounds of counts or intervals, if that is what the samples are."""
        if isinstance(seen := self.design.series[0].response, Measurements):
            return None
        lower, upper = seen.bounds(True)
        return self.data("lower", lower[self.rows]), self.data("upper", upper[self.rows])

    def _chosen(self, by_series: Sequence[Any], index: Any) -> Any:
        """For each row, the value of its own series."""
        if not any(each.ndim for each in by_series):
            return pt.stack(by_series)[index]
        return pt.stack(list(map(self.by_row, by_series)))[index, pt.arange(index.shape[0])]

    def independent(self, states: Mapping[str, Any]) -> None:
        """Observe each row by its family, given every state at every row."""
        series = self.design.series
        each = [s.inputs(states[s.state], self.variables, self, pt) for s in series]
        families: list[Any] = [s.family for s in series]
        if len(series) == 1 and (classes := self._classes()):
            if isinstance(series[0].response, Counts):
                distributions.in_classes("observed", families[0], each[0], *classes, "row")
            else:
                distributions.in_intervals("observed", families[0], each[0], *classes)
            return
        inputs, kind = {families[0]: each[0]}, 0
        if len(series) > 1:
            index = self.data("series_index", self.design.samples[1])
            levels = self._chosen([own[0] for own in each], index)
            level = self.deterministic(self._free("expected"), levels, "row")
            for family in families:  # the rows of other families borrow a series of this one
                alike = [
                    own if f == family else each[families.index(family)]
                    for f, own in zip(families, each, strict=True)
                ]
                own = list(zip(*alike, strict=True))[1:]
                inputs[family] = [level, *(self._chosen(each, index) for each in own)]
            kind = pt.constant([list(inputs).index(family) for family in families])[index]
        if all(isinstance(each.response, Measurements) for each in series):
            distributions.measured("observed", inputs, kind, *self._samples())
            return
        lower, upper = self.design.bounds
        samples = self.data("samples", self.design.by_sample([s.response.observed for s in series]))
        bounds = self.data("lower", lower), self.data("upper", upper)
        distributions.bounded("observed", inputs, kind, samples, *bounds)

    def markov(self, process: Any, previous: Any, gaps: Floats, own: Sequence[Any]) -> None:
        """Observe each row by the process's transition density, given the sample before it."""

        def logp(value: Any, previous: Any, gap: Any, *own: Any) -> Any:
            before, after = (x if process.discrete else pt.log(x) for x in (previous, value))
            return kernel_op.elementwise(
                transitions.by_move, [*own, before], process.link(), [gap, after], process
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
            previous,
            self.data("gap", gaps),
            *own,
            logp=logp,
            random=random,
            observed=self.data("samples", self.design.series[0].response.observed[self.rows]),
            dims="row",
            class_name=f"{process.title}Transition",
        )

    def marginal(self, kernel: Kernel, order: Integers, states: Callable, *linked: Any) -> None:
        """`filtered`, for a kernel that takes the parameters, and whose data end in log efforts."""
        design, series, size = self.design, self.design.series[0], len(order)
        log_effort = np.zeros(size) if self.effort is None else self["log_effort"]

        def draw(vector: Floats, rng: np.random.Generator, log_effort: Floats) -> Floats:
            assert series.family
            values = vector[None, np.argsort(kernel.order)]
            state = states(values, design.record, rng, False)[series.state][:, self.rows]
            own = design.parameters.named(values).of(series.variables)[0]
            return series.family.draw(rng, state * np.exp(log_effort), *own)[0]

        vector, head = self.gather(kernel.order), kernel.data[: -3 * size]
        linked = series.family, *linked
        self.filtered(kernel.function, vector, head, order, draw, *linked, rest=[log_effort])

    def filtered(
        self,
        function: Any,
        vector: Any,
        head: Floats,
        order: Integers,
        draw: Callable[..., Floats],
        *linked: Any,
        rest: Sequence[Any] = (),
    ) -> None:
        """Observe all the rows as one term, with the latent state integrated out by a filter.

        The kernel's data are the `head`, and then in this `order` the samples' bounds and the
        `rest`. `draw` gives new samples from a vector, a generator and the rest.
        """
        series, size = self.design.series[0], len(order)
        discrete, counts = (
            bool(series.family and series.family.discrete),
            isinstance(series.response, Counts),
        )
        if bounds := (classes := self._classes()):
            observed = bounds[0]
        else:
            observed, limit = self._samples()
            bounds = np.full(size, -np.inf) if limit is None else limit, np.full(size, np.inf)

        def logp(value: Any, vector: Any, lower: Any, upper: Any, *rest: Any) -> Any:
            inside = (value >= lower) & (value <= upper)
            if counts:
                ends = response.count_bounds(lower, upper, discrete, pt)
            elif classes:
                ends, inside = distributions.intervals(value, lower, upper, discrete)
            else:
                ends, inside = (
                    response.censored_bounds(value, lower, discrete, pt),
                    pt.constant(True),
                )
            data = [head, *(each[order] for each in (*ends, *rest))]
            return pt.switch(
                inside.all(), kernel_op.summed(function, vector, data, *linked), -np.inf
            )

        def random(vector: Floats, *data: Floats, rng: np.random.Generator, size: Any) -> Floats:
            shape = (*(vector.shape[:-1] if size is None else size), vector.shape[-1])
            limit, _, *rest = (each.ravel() for each in data)
            drawn = np.apply_along_axis(draw, -1, np.broadcast_to(vector, shape), rng, *rest)
            if counts:
                return response.as_counts(drawn)
            return drawn if classes else response.as_censored(drawn, limit)

        pm.CustomDist(
            "observed",
            vector,
            *bounds,
            *rest,
            logp=logp,
            random=random,
            signature=f"(p){',(n)' * (2 + len(rest))}->(n)",
            observed=observed,
            dims="row",
            class_name="StateSpaceMarginal",
        )

    def tabled(
        self,
        function: Any,
        vector: Any,
        head: Floats,
        table: Floats,
        bounds: Sequence[int],
        order: Integers,
        draw: Callable[..., Floats],
        *linked: Any,
    ) -> None:
        """Like `filtered`, for several series.

        The kernel's data end in a `table` of the samples in this `order`, with their bounds in the
        two columns that `bounds` names.
        """
        observed = self.design.by_sample([each.response.observed for each in self.design.series])

        def logp(value: Any, vector: Any, lower: Any, upper: Any) -> Any:
            ends = [pt.switch(pt.eq(lower, upper), value, each)[order] for each in (lower, upper)]
            columns = [ends[bounds.index(i)] if i in bounds else x for i, x in enumerate(table.T)]
            return kernel_op.summed(function, vector, [head, pt.stack(columns, axis=1)], *linked)

        def random(vector: Floats, *data: Floats, rng: np.random.Generator, size: Any) -> Floats:
            shape = (*(vector.shape[:-1] if size is None else size), vector.shape[-1])
            return np.apply_along_axis(draw, -1, np.broadcast_to(vector, shape), rng)

        pm.CustomDist(
            "observed",
            vector,
            self.data("lower", self.design.bounds[0]),
            self.data("upper", self.design.bounds[1]),
            logp=logp,
            random=random,
            signature="(p),(n),(n)->(n)",
            observed=self.data("samples", observed),
            dims="row",
            class_name="StateSpaceMarginal",
        )

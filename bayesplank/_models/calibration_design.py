"""A calibration's runs of the system, and its samples, arranged for the kernels."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesplank._data.clock import Clock
from bayesplank._data.forcing import Forcing
from bayesplank._data.observations import ERRORS, Observed
from bayesplank._dynamics import program
from bayesplank._dynamics.equations import Equations
from bayesplank._kernels import ode
from bayesplank._kernels import ode_layout as layout
from bayesplank._types import Floats, Integers


@dataclass(frozen=True)
class Run:
    """One replicate. Its initial states are the values from `initial` on."""

    name: str
    start: float
    forcing: Forcing
    initial: int


@dataclass(frozen=True, eq=False)
class Design:
    """`elapsed` and `run_of` are by row of the table; the other arrays are by sample.

    The last values are a conversion for each of `converted`, then a sigma for each series.
    """

    equations: Equations
    clock: Clock
    elapsed: Floats
    run_of: Integers
    runs: tuple[Run, ...]
    series: tuple[Observed, ...]
    converted: tuple[str, ...]
    tolerance: float
    budget: int

    @cached_property
    def samples(self) -> tuple[Integers, Integers]:
        """The row and series of each sample, by run and then in the table's order."""
        rows, series = np.nonzero(np.column_stack([each.sampled for each in self.series]))
        order = np.argsort(self.run_of[rows], kind="stable")
        return rows[order], series[order]

    @cached_property
    def table_order(self) -> Integers:
        """The samples by row and then by column name, as every model of these columns has them."""
        rows, series = self.samples
        ranks = np.argsort(np.argsort([each.column for each in self.series]))
        return np.lexsort((ranks[series], rows))

    def gather(self, by_series: list) -> np.ndarray:
        """From one value, or one column, for each series to one value for each sample."""
        rows, series = self.samples
        table = np.array(by_series)
        return table[series] if table.ndim == 1 else table[series, rows]

    @property
    def size(self) -> int:
        states = max(run.initial for run in self.runs) + len(self.equations.states)
        return states + len(self.converted) + len(self.series)

    def places(self, series: int) -> tuple[int, int, int]:
        """A series' place among the outputs, and those of its sigma and conversion (or -1)."""
        state, sigmas = self.series[series].state, self.size - len(self.series)
        converter = (
            sigmas - len(self.converted) + self.converted.index(state)
            if state in self.converted
            else -1
        )
        return self.equations.outputs.index(state), sigmas + series, converter

    @cached_property
    def stops(self) -> list[Floats]:
        rows = self.samples[0]
        return [
            run.forcing.stops(run.start, self.elapsed[rows[self.run_of[rows] == i]], self.clock)
            for i, run in enumerate(self.runs)
        ]

    @property
    def header(self) -> Floats:
        return program.load(self.equations).header

    def pack(self, sizes: Floats, tolerance: float) -> Floats:
        """The data of `_kernels/calibration.py`."""
        rows, header = self.samples[0], self.header
        run_of, ends = self.run_of[rows], np.cumsum([0, *map(len, self.stops)])
        firsts = np.searchsorted(run_of, np.arange(len(self.runs) + 1))
        runs: list = [
            ends[:-1],
            ends[1:],
            firsts[:-1],
            firsts[1:],
            [run.initial for run in self.runs],
        ]
        stop = [
            np.searchsorted(s[:, 0], self.elapsed[rows[run_of == i]])
            for i, s in enumerate(self.stops)
        ]
        output, sigma, converter = np.transpose(
            [self.places(i) for i in range(len(self.series))]
        ).tolist()
        family = [ERRORS.index(each.errors) for each in self.series]
        limits = [each.limits for each in self.series]
        samples = [
            np.concatenate(stop),
            *map(self.gather, (output, family, sigma, converter, limits)),
        ]
        head = [tolerance, self.budget, len(header), len(self.runs), ends[-1], len(rows)]
        tables = (np.transpose(runs), np.vstack(self.stops), np.transpose(samples))
        return np.concatenate([head, header, sizes, *(t.ravel() for t in tables), self.observed])

    @property
    def observed(self) -> Floats:
        return self.gather([each.values for each in self.series])

    def solve(self, draws: Floats, run: Run, times: Floats, tolerance: float) -> Floats:
        """The outputs as (draw, time, output), and NaN for a draw that cannot be solved."""
        stops, header = run.forcing.stops(run.start, times, self.clock), self.header
        size, n = len(self.equations.parameters), len(self.equations.states)
        wanted, budget = np.searchsorted(stops[:, 0], times), self.budget + 10.0 * len(stops)
        result = np.full((len(draws), len(times), len(self.equations.outputs)), np.nan)
        for i, values in enumerate(
            np.hstack([draws[:, :size], draws[:, run.initial : run.initial + n]])
        ):
            out, ending = ode.solve(
                header, values.copy(), np.empty(0), stops, tolerance, 10 * budget
            )
            if ending[0] == layout.SOLVED:
                result[i] = out[wanted]
        return result

    def failure(self, values: Floats) -> tuple[int, float, int, int] | None:
        """How the first solve that the likelihood cannot finish ends, if there is one."""
        size, n = len(self.equations.parameters), len(self.equations.states)
        for run, stops in zip(self.runs, self.stops, strict=True):
            own = np.r_[values[:size], values[run.initial : run.initial + n]]
            budget = self.budget + 10.0 * len(stops)
            ending = ode.solve(self.header, own, np.empty(0), stops, self.tolerance, budget)[1]
            if ending[0] != layout.SOLVED:
                return ending
        return None

    def outputs(self, values: Floats) -> Floats:
        """The solution at each row that has a sample, as (row, output)."""
        result, rows = (
            np.full((len(self.elapsed), len(self.equations.outputs)), np.nan),
            np.unique(self.samples[0]),
        )
        for i, run in enumerate(self.runs):
            own = rows[self.run_of[rows] == i]
            result[own] = self.solve(values[None], run, self.elapsed[own], self.tolerance)[0]
        return result

    def means(self, draws: Floats, outputs: Floats, series: int) -> Floats:
        """A series' expected values, from outputs shaped (draw, row, output)."""
        output, _, converter = self.places(series)
        return outputs[..., output] * (draws[:, [converter]] if converter >= 0 else 1.0)

    def measure(
        self, draws: Floats, outputs: Floats, series: int, rng: np.random.Generator
    ) -> Floats:
        """New samples of a series, before any detection limit."""
        mean, sigma = self.means(draws, outputs, series), draws[:, [self.places(series)[1]]]
        errors = self.series[series].errors
        if errors == "normal":
            return rng.normal(mean, sigma)
        if errors == "lognormal":
            return mean * rng.lognormal(0, sigma, mean.shape)
        gamma = np.maximum(sigma**2, 1e-30)
        rate = np.clip(mean * rng.gamma(1 / gamma, gamma, mean.shape), 0, 1e18)
        return np.where(np.isnan(rate), np.nan, rng.poisson(np.nan_to_num(rate)))

"""A user's PyMC model, as inference sees it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesplank import _seeds as seeds
from bayesplank._errors import DataError, collected
from bayesplank._inference.checks import approximation, small_samples
from bayesplank._inference.checks.assessment import Assessment, Fitted, caution
from bayesplank._inference.external import derived, roles, variables
from bayesplank._inference.external.compiled import Density
from bayesplank._inference.external.likelihood import Integrated
from bayesplank._inference.external.survey import Survey, survey
from bayesplank._inference.mcmc import pymc_graph
from bayesplank._inference.subject import Problem
from bayesplank._predictors.parameters import Parameters
from bayesplank._pymc import groups
from bayesplank._text import plural
from bayesplank._types import Floats, Integers

UNCHECKED = (
    "The model's assumptions were not checked: the verdict says only whether the two ways of "
    "fitting it agree. Check them yourself, as with ArviZ's predictive checks after "
    "fit.extend_idata()."
)
# A vector is taken for latent values from this size, with this many observations each or fewer.
_LEAST_LATENT, _LEAST_SAMPLES_EACH = 6, 5


@dataclass(eq=False, kw_only=True)
class External(Problem):
    """`terms` is how many the likelihood has."""

    terms: int

    @property
    def rows(self) -> Integers:
        return np.arange(self.terms)

    @property
    def units(self) -> dict[str, str]:
        return {}

    def assess(self, fitted: Fitted) -> Assessment:
        return caution(UNCHECKED)


@dataclass(eq=False, kw_only=True)
class Live(External):
    """One that still has its PyMC model, as one that was saved does not."""

    density: Density
    survey: Survey
    state: list[Any]  # of the PyMC model, when it was read

    def assess(self, fitted: Fitted) -> Assessment:
        result = super().assess(fitted) + _bounds(fitted) + self._lone_mode(fitted)
        result += self._latent_values()
        if isinstance(self.likelihood, Integrated):
            result += approximation.assess(fitted, self.likelihood.correction)
            result += self._few_groups(fitted.level)
        return result

    def _lone_mode(self, fitted: Fitted) -> Assessment:
        best, *others = self.survey.modes
        if not others or others[0].loglik > best.loglik - 0.05:
            return Assessment()
        return caution(
            f"Only one of {len(others) + 1} starting points led to this mode, so a better one may "
            "exist. Try giving the parameters other values as their initval."
        )

    def _latent_values(self) -> Assessment:
        """Parameters that grow in number with the data bias the MLE (Neyman and Scott 1948)."""
        count = max(self.terms, len(self.table))
        crowded = [
            block
            for block in self.density.blocks[: len(self.density.roles.parameters)]
            if block.start.size >= max(_LEAST_LATENT, count / _LEAST_SAMPLES_EACH)
        ]
        if not crowded:
            return Assessment()
        names = [each.variable.name for each in crowded]
        return caution(
            f"{plural(count, 'observation')} are few for the {crowded[0].start.size} elements of "
            f"{names[0]}, so maximum likelihood may be biased in the other parameters too. If "
            "those are latent values, such as true covariates or a Gaussian process, name them: "
            f"integrate={[*(each.name for each in self.density.roles.effects), *names]}."
        )

    def _few_groups(self, level: float) -> Assessment:
        result = Assessment()
        for name, each in self.random_effects.variables.items():
            mean, sd = small_samples.coverage(max(len(each), 2), 1, 1, level)
            if small_samples.excess(min(mean, sd), level) > 1:
                result += caution(
                    f"With {plural(len(each), 'random effect')} in {name}, the {100 * level:g}% "
                    f"profile interval of their sd may cover as little as {sd:.0%}, and that of "
                    f"their mean {mean:.0%}. Prefer the posterior's, which allow for this."
                )
        return result


def _bounds(fitted: Fitted) -> Assessment:
    """A bound other than 0 or 1 is more likely the prior's than the parameter's own."""
    result = Assessment()
    for parameter in fitted.likelihood.parameters:
        for side, end in (("lower", parameter.range.lower), ("upper", parameter.range.upper)):
            if end not in (0, 1, -np.inf, np.inf) and fitted.reaches(parameter.name, side, end):
                result += caution(
                    f"The profile interval of {parameter.name} stops at {end:g}, the {side} bound "
                    "of its prior. Widen the prior, unless no value beyond that is possible."
                )
    return result


def read(graph: Any, integrate: Any, potentials: Any) -> Live:
    roles.require_continuous(graph)
    with groups.interpreting():
        initial = graph.initial_point(random_seed=0)
        sizes = {v.name: initial[graph.rvs_to_values[v].name].size for v in graph.free_RVs}
        assigned = roles.assign(graph, integrate, potentials, sizes)
        density = Density(graph, assigned, initial)
        blocks = density.blocks[: len(assigned.parameters) + len(assigned.effects)]
        unknowns = Parameters(p for block in blocks for p in block.parameters(graph))
        observed = groups.observed_data(graph)
    if len(set(unknowns.names)) < len(unknowns):
        raise DataError("A variable has the name of another's element. Rename it without brackets.")
    _require_enough_data(density, sum(each.size for each in observed.values()))
    found = survey(density, unknowns, _hints(density, unknowns))
    with groups.interpreting():
        quantities = derived.quantities(density, found.likelihood.parameters)
    arrays = {str(name): each.to_numpy() for name, each in observed.items()}
    return Live(
        table=_table(graph, arrays),
        likelihood=found.likelihood,
        title=f"PyMC model of {', '.join(each.name for each in assigned.terms)}",
        equations=[
            f"{each.name} is a Potential"
            if each in graph.potentials
            else variables.distribution(each)
            for each in (*assigned.terms, *assigned.effects)
        ],
        notes=_notes(density),
        derived=quantities,
        terms=len(density(found.likelihood.conditional.guess).terms),
        density=density,
        survey=found,
        state=pymc_graph.state(graph),
    )


def _require_enough_data(density: Density, count: int) -> None:
    """A Potential may hold any number of observations, so a model with one is let through."""
    assigned = density.roles
    largest = max(density.blocks[: len(assigned.parameters)], key=lambda each: each.start.size)
    counted = all(each in density.graph.observed_RVs for each in assigned.terms)
    if counted and largest.start.size >= _LEAST_LATENT and density.parameter_count > count:
        wanted = [each.name for each in (*assigned.effects, largest.variable)]
        raise DataError(
            f"The model has {density.parameter_count} parameters for "
            f"{plural(count, 'observation')}, so the likelihood cannot tell them apart. If "
            f"{wanted[-1]!r} holds latent values, such as a Gaussian process, name it: "
            f"integrate={wanted}."
        )


def _table(graph: Any, observed: dict[str, Floats]) -> pd.DataFrame:
    rows = [
        (name, label or "", value)
        for name, each in observed.items()
        for label, value in zip(variables.labels(graph, name, each.shape), each.flat, strict=True)
    ]
    return pd.DataFrame(rows, columns=["variable", "element", "value"]).astype({"value": float})


def _notes(density: Density) -> list[str]:
    assigned = density.roles
    notes = [f"The likelihood is that of {roles.names(assigned.terms)}, without any prior."]
    sentences = (
        (assigned.effects, "Integrated out of it, by Laplace's approximation: {}."),
        (assigned.penalties, "Potentials that count as part of the prior: {}."),
        (assigned.unused, "Sampled but not compared, since the data do not depend on them: {}."),
    )
    notes += [sentence.format(roles.names(each)) for each, sentence in sentences if each]
    return notes + [
        f"The elements of {block.variable.name!r} constrain each other, so its parameters are "
        f"PyMC's unconstrained coordinates, {block.name}."
        for block in density.blocks[: len(assigned.parameters)]
        if not block.natural
    ]


def _hints(density: Density, unknowns: Parameters) -> list[Floats]:
    """If the model began as one of ours, the maximum that our own search finds."""
    if (subject := pymc_graph.ORIGINS.get(density.graph)) is None:
        return []
    likelihood, start = subject.likelihood, density.start[: density.parameter_count].copy()
    try:
        with collected():
            best = likelihood.search(seeds.stream(0, "starts"))[0].values
    except DataError:
        return []
    free = likelihood.completed(best)[subject.conditional.objective.free]
    named = pymc_graph.by_variable(subject, density.graph, free)
    for name in named.keys() & Parameters(unknowns[: len(start)]).variables.keys():
        for i, value in zip(unknowns.variables[name], np.ravel(named[name]), strict=True):
            limits = unknowns[i].range
            if limits.lower <= value <= limits.upper:  # and a hair from the edge, if it is on that
                inside = limits.lower < value < limits.upper
                start[i] = value if inside else value + 1e-3 * (start[i] - value)
    return [start]

"""The classical path: the search, the profiles, and what is said of them."""

from __future__ import annotations

import numpy as np
import pandas as pd

from bayesplank import _parallel as parallel
from bayesplank._errors import DataError
from bayesplank._inference.checks import validation
from bayesplank._inference.checks.assessment import OPTIMISER_FAILED, Assessment, Fitted, caution
from bayesplank._inference.likelihood import Likelihood
from bayesplank._inference.mle.identifiability import reach_only_zero
from bayesplank._inference.mle.optimise import Objective, Optimum
from bayesplank._inference.mle.profile import BetterOptimum, End, Profile, cutoff
from bayesplank._inference.results.mle import MLE
from bayesplank._inference.subject import Problem
from bayesplank._predictors.parameters import Parameter
from bayesplank._text import number, plural
from bayesplank._types import Floats

_REFITS = 12
_MANY_STARTS = 20
_MOST_SENTENCES = 6
_FAILED = "The search for the"


def best_optima(likelihood: Likelihood, rng: np.random.Generator) -> list[Optimum]:
    """The results of a multi-start search, best first, but with any alias after a slower rival."""
    if not likelihood.objective.free:
        raise DataError("Every parameter is fixed, so there is nothing to fit. Use model.loglik().")
    optima = likelihood.search(rng)
    if not np.isfinite(optima[0].loglik):
        if obstacle := likelihood.obstacle(optima[0].values):
            raise DataError(f"The likelihood cannot be computed at any starting point. {obstacle}")
        raise DataError(
            "The data have zero likelihood at every starting point. Check the fixed values, such "
            "as a zero for something that was seen."
        )
    if likelihood.alias(optima[0].values) and not likelihood.alias(likelihood.guess):
        slow = (each for each in optima if each.converged and not likelihood.alias(each.values))
        if preferred := next(slow, None):
            optima = [preferred, *(each for each in optima if each is not preferred)]
    checked, values, loglik = likelihood, optima[0].values, optima[0].loglik
    if likelihood.precision.kinked:  # Laplace's approximation then depends on where it starts
        checked, values = likelihood.conditional, likelihood.completed(values)
        loglik = loglik if checked is likelihood else checked(values)[0]
    validation.check(checked, values, {"The compiled log-likelihood": loglik})
    return optima


def estimate(subject: Problem, level: float, rng: np.random.Generator) -> MLE:
    """Maximise, profile and check. A profile that finds a better optimum restarts from there."""
    likelihood = subject.likelihood
    objective, rejected = likelihood.objective, likelihood.rejections()
    optima = best_optima(likelihood, rng)
    best = optima[0]
    for _ in range(_REFITS):
        try:
            ends = _ends(likelihood, best, level) if best.converged else {}
            break
        except BetterOptimum as found:
            best = objective.maximise(found.optimum.values)
    else:
        best, ends = Optimum(best.values, best.loglik, False), {}

    errors = _standard_errors(objective, best, ends)
    rows, problems = {}, []
    for i in objective.free:
        parameter = objective.parameters[i]
        lower, upper = ends.get(i, (End(np.nan, "failed"),) * 2)
        rows[parameter.name] = {
            "estimate": best.values[i],
            "se": errors[i],
            "lower": lower.value,
            "upper": upper.value,
            "status": "not converged",
        }
        if best.converged:
            status, sentences = _describe(parameter, best.values[i], lower, upper)
            if status == "ok" and np.isnan(errors[i]):  # the Hessian is singular or rough
                profile = Profile(objective, best, i, likelihood.guess)
                rows[parameter.name]["se"] = se = profile.standard_error(lower.value, upper.value)
                if np.isnan(se):
                    status = "no standard error"
                    sentences.append(
                        "The likelihood is too irregular near its maximum to give "
                        f"{parameter.name} a standard error. Its profile interval does not need "
                        "one."
                    )
            rows[parameter.name]["status"] = status
            problems += sentences
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("parameter")
    if len(problems) > _MOST_SENTENCES:
        listed = "; ".join(
            f"{name} ({s.replace(';', ',')})" for name, s in table["status"].items() if s != "ok"
        )
        problems = [
            f"These intervals are not ordinary: {listed}. Where there is no limit, the posterior's "
            "comes from the prior. Where there is no maximum, the estimate is only where the "
            "optimiser stopped: do not report it."
        ]
    if not best.converged:
        problem = (
            "The optimiser did not converge, so these are not maximum-likelihood estimates and "
            "have no intervals. The likelihood may have no maximum, as when nearly all samples are "
            "alike or a model has more parameters than the data can tell apart. Use more data, or "
            "fix or drop a parameter."
        )
        reasons = filter(None, (*subject.doubts, problem, likelihood.obstacle(best.values)))
        failed = Assessment(sizes={problem: OPTIMISER_FAILED}) + subject.rescue()
        return MLE(subject, table, failed, tuple(reasons), best.loglik, level)
    assessment = _rivals(table, optima, best, likelihood, level)
    if reach_only_zero(table):
        assessment, problems = assessment + Assessment(findings=tuple(problems)), []
    failures = [sentence for sentence in problems if sentence.startswith(_FAILED)]
    assessment += Assessment(sizes=dict.fromkeys(failures, OPTIMISER_FAILED))
    if rejected := likelihood.rejections() - rejected:
        finding = (
            f"Rejected, because the solver could not finish: {plural(rejected, 'trial value')}."
        )
        assessment += Assessment(findings=(finding,), statistics={"rejected_solves": rejected})
    assessment += subject.assess(Fitted(likelihood, best, table, level, subject.origin))
    return MLE(subject, table, assessment, (*subject.doubts, *problems), best.loglik, level)


def _ends(likelihood: Likelihood, best: Optimum, level: float) -> dict[int, tuple[End, End]]:
    objective, guess = likelihood.objective, likelihood.guess
    errors = objective.standard_errors(best)

    def ends(i: int) -> tuple[End, End]:
        profile = Profile(objective, best, i, guess)
        return profile.end(-1, level, errors[i]), profile.end(+1, level, errors[i])

    found = parallel.each(ends, objective.free, likelihood.threaded)
    return dict(zip(objective.free, found, strict=True))


def _standard_errors(
    objective: Objective, best: Optimum, ends: dict[int, tuple[End, End]]
) -> Floats:
    """One parameter without a maximum no longer matters to the rest. Several may form a ridge."""
    flat = [i for i, pair in ends.items() if "flat" in (pair[0].status, pair[1].status)]
    if not best.converged or len(flat) > 1:
        return np.full(len(best.values), np.nan)
    return (
        objective.holding(flat[0], best.values[flat[0]]) if flat else objective
    ).standard_errors(best)


def _describe(parameter: Parameter, value: float, lower: End, upper: End) -> tuple[str, list[str]]:
    """The status, and a sentence for each thing that it reports."""
    name, labels, sentences = parameter.name, [], []
    on_edge = bool(parameter.edge) and value == parameter.range.lower
    if on_edge:
        labels.append(f"on the boundary ({parameter.edge})")
        sentences.append(
            f"The estimate of {name} is on its boundary, {value:g} ({parameter.edge}), so its "
            "interval is one-sided and it has no standard error."
        )
    if "flat" in (lower.status, upper.status):
        labels.append("no maximum")
        sentences.append(
            f"The likelihood has no maximum in {name}: {number(value)} is only where the "
            "optimiser stopped. Do not report it as an estimate."
        )
    for side, end in (("lower", lower), ("upper", upper)):
        labels.append(end.label(side))
        if end.status == "failed":
            sentences.append(
                f"{_FAILED} {side} limit of {name} failed, because the other parameters "
                "could not be optimised along the way. Fix or drop a parameter."
            )
        elif end.status != "found" and not (on_edge and side == "lower"):
            sentences.append(
                f"The data set no {side} limit on {name}: its interval runs to {end.value:g}, "
                "and any Bayesian limit on that side comes from the prior."
            )
    return "; ".join(filter(None, labels)) or "ok", sentences


def _rivals(
    table: pd.DataFrame, optima: list[Optimum], best: Optimum, likelihood: Likelihood, level: float
) -> Assessment:
    """List the other maxima, and warn of a close rival that lies outside an interval."""
    result, hits, free = Assessment(), 0, likelihood.objective.free
    for other in (optimum for optimum in optima if np.isfinite(optimum.loglik)):
        values, fall = other.values[free], best.loglik - other.loglik
        outside = (values < table["lower"].to_numpy()) | (values > table["upper"].to_numpy())
        if fall < 0.05 and not outside.any():
            hits += other.starts
        elif other.converged and all(abs(other.loglik - mode[0]) > 0.01 for mode in result.modes):
            result += Assessment(modes=([other.loglik, *values.tolist()],))
            if outside.any() and 2 * fall < cutoff(level) and not result.doubts:
                if (words := likelihood.alias(other.values)) and not likelihood.alias(best.values):
                    result += caution(
                        f"Another maximum (log-likelihood {other.loglik:.2f} against "
                        f"{best.loglik:.2f}) {words}. It is taken to be an alias, and the "
                        "intervals leave it out; see modes(). Only closer samples could confirm it."
                    )
                    continue
                where = ", ".join(
                    f"{n} = {number(v)}" for n, v in zip(table.index, values, strict=True)
                )
                doubt = (
                    f"A second maximum, at {where}, fits nearly as well (log-likelihood "
                    f"{other.loglik:.2f} against {best.loglik:.2f}). The intervals leave it out."
                )
                result += Assessment((doubt,), tuple(table.index[outside]))
    if (starts := sum(optimum.starts for optimum in optima)) < _MANY_STARTS:
        return result
    sentence = f"{hits} of {starts} starts reached this maximum."
    sentence = sentence if hits else f"None of {starts} starts reached this maximum; a profile did."
    if lower := [mode[0] for mode in result.modes if mode[0] < best.loglik]:
        sentence += f" The next is lower by {best.loglik - lower[0]:.1f}; see modes()."
    if hits > 1:
        return result + Assessment(findings=(sentence,))
    return result + Assessment((f"{sentence} A better one may exist: try other seeds, or start=.",))


def modes(likelihood: Likelihood, rng: np.random.Generator) -> list[Floats]:
    """The values at the best few maxima, for a posterior that is sampled without profiles."""
    found = [each.values for each in best_optima(likelihood, rng) if np.isfinite(each.loglik)]
    return for_sampling(likelihood, found)


def for_sampling(likelihood: Likelihood, modes: list[Floats]) -> list[Floats]:
    """The first few, less any alias that was passed over."""
    if len(modes) > 1 and not likelihood.alias(modes[0]):
        modes = [each for each in modes if not likelihood.alias(each)]
    return modes[:3]

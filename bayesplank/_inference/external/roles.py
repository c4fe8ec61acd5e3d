"""Which of a PyMC model's variables are data, parameters and random effects."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from bayesplank._errors import DataError, choices
from bayesplank._pymc import stack  # noqa: F401  (imports ArviZ quietly, ahead of PyMC)

# isort: split
from pytensor.graph.traversal import ancestors


@dataclass(frozen=True)
class Roles:
    """The likelihood is made of the `terms`, with the random `effects` integrated out.

    It does not depend on the `unused` variables. The `penalties` are potentials of the prior.
    `logps` has the log-density of every one of these, without any Jacobian.
    """

    terms: list[Any]
    parameters: list[Any]
    effects: list[Any]
    unused: list[Any]
    penalties: list[Any]
    logps: dict[Any, Any]


def names(variables: Iterable[Any]) -> str:
    return ", ".join(repr(each.name) for each in variables)


def free_in(graph: Any, expression: Any) -> list[Any]:
    """The free variables on which an expression depends directly."""
    found = set(ancestors([expression], blockers=graph.free_RVs))
    return [each for each in graph.free_RVs if each in found]


def _parents(graph: Any, variable: Any, logp: Any) -> list[Any]:
    """The other free variables that enter a variable's log-density."""
    found = set(ancestors([logp]))
    return [v for v in graph.free_RVs if v is not variable and graph.rvs_to_values[v] in found]


def assign(graph: Any, integrate: Any, potentials: Any, sizes: Mapping[str, int]) -> Roles:
    """`sizes` has the number of elements of each free variable."""
    likelihoods, penalties = _potentials(graph, potentials)
    if not (terms := [*graph.observed_RVs, *likelihoods]):
        raise DataError(
            "The model has no data, so it has no likelihood. Give a variable observed=."
        )
    every = [*terms, *penalties, *graph.free_RVs]
    logps = dict(zip(every, graph.logp(every, jacobian=False, sum=False), strict=True))
    parents = {each: _parents(graph, each, logp) for each, logp in logps.items()}
    used, waiting = set[Any](), list(terms)
    while waiting:
        new = set(parents[waiting.pop()]) - used
        used |= new
        waiting += new
    effects = _effects(graph, integrate, sizes)
    if idle := [each for each in effects if each not in used]:
        raise DataError(f"The data do not depend on {names(idle)}. Take it out of integrate=.")
    parameters = [each for each in graph.free_RVs if each in used and each not in effects]
    if nested := [each for each in parameters if parents[each]]:
        wanted = [each.name for each in (*effects, *nested)]
        raise DataError(
            f"This model is hierarchical: the distribution of {nested[0].name!r} depends on "
            f"{names(parents[nested[0]])}. If that is only its prior, as in a conjugate prior, "
            "give it constants in place of parameters. If it describes random effects, a "
            "likelihood that maximised over them would be biased, or have no maximum, so name "
            f"them: integrate={wanted}."
        )
    if imputed := [each for each in parameters if each.name.endswith("_unobserved")]:
        raise DataError(
            f"The data depend on missing values that PyMC imputes, {names(imputed)}. A likelihood "
            "that maximised over them would be biased, so integrate them out: "
            f"integrate={[each.name for each in (*effects, *imputed)]}."
        )
    for each in penalties:
        if set(parents[each]) & set(effects):
            raise DataError(
                f"The Potential {each.name!r} changes the distribution of the random effects, "
                "which is part of the likelihood. Call it 'likelihood' in potentials=."
            )
    if not parameters:
        raise DataError("The data depend on no parameter, so there is nothing to estimate.")
    unused = [each for each in graph.free_RVs if each not in used]
    return Roles(terms, parameters, effects, unused, penalties, logps)


def require_continuous(graph: Any) -> None:
    if discrete := [each for each in graph.free_RVs if not each.dtype.startswith("float")]:
        raise DataError(
            f"{names(discrete)} is discrete, and profiles and NUTS both need continuous "
            "parameters. Sum it out, as pm.Mixture does, or hold it at a value with pm.do. If it "
            "stands for missing counts, leave those rows out."
        )


def _potentials(graph: Any, given: Any) -> tuple[list[Any], list[Any]]:
    """Those of the likelihood, and those of the prior."""
    known = {each.name: each for each in graph.potentials}
    if not isinstance(given, Mapping | None):
        raise DataError(f"potentials must be a dict such as {{'name': 'prior'}}, not {given!r}.")
    roles = dict(given or {})
    for name, role in roles.items():
        if name not in known:
            hint = choices(name, known) if known else "The model has none."
            raise DataError(f"potentials names {name!r}, which is no Potential. {hint}")
        if role not in ("likelihood", "prior"):
            raise DataError(
                f"The Potential {name!r} must be 'likelihood' or 'prior', not {role!r}."
            )
    unclear = [name for name in known if name not in roles]
    if len(unclear) == 1 and not graph.observed_RVs and "likelihood" not in roles.values():
        roles[unclear.pop()] = "likelihood"  # nothing else could hold the data
    if unclear:
        raise DataError(
            f"The Potential {unclear[0]!r} could belong to the likelihood or to the prior, which "
            "the classical path leaves out. Say which, as in "
            f"potentials={dict.fromkeys(unclear, 'prior')}, or with 'likelihood' if it holds data."
        )
    return (
        [each for name, each in known.items() if roles[name] == "likelihood"],
        [each for name, each in known.items() if roles[name] == "prior"],
    )


def _effects(graph: Any, integrate: Any, sizes: Mapping[str, int]) -> list[Any]:
    """A Deterministic such as sd × z stands for its largest free variable."""
    listed = isinstance(integrate, Iterable) and not hasattr(integrate, "owner")
    given = list(integrate) if listed and not isinstance(integrate, str) else [integrate]
    found = set()
    known = {each.name: each for each in (*graph.free_RVs, *graph.deterministics)}
    for name in (getattr(each, "name", each) for each in given if each is not None):
        if not isinstance(name, str) or name not in known:
            raise DataError(
                f"integrate names {name!r}, which is no free variable. {choices(name, known)}"
            )
        behind = free_in(graph, known[name])
        largest = [v for v in behind if sizes[v.name] == max(sizes[w.name] for w in behind)]
        if len(largest) != 1 or (known[name] not in behind and len(behind) > 3):
            raise DataError(
                f"{name!r} is a Deterministic of {names(behind) or 'no variable'}. In integrate=, "
                "name those that are the random effects."
            )
        found.add(largest[0])
    return [each for each in graph.free_RVs if each in found]

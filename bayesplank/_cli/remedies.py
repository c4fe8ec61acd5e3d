"""A remedy as a whole command, made from the one that is running."""

import os
import shlex
import subprocess
from collections.abc import Mapping
from typing import Any

import click
from click.core import ParameterSource

_COMMANDS = {
    "GammaStock": "gamma-stock",
    "LognormalStock": "lognormal-stock",
    "StochasticLogistic": "stochastic-logistic",
    "StochasticGompertz": "stochastic-gompertz",
}
_OPTIONS = {"priors": "prior"}
_MERGED, _BY_STATE = ("effects", "prior", "fixed"), ("observed", "known_sigma")
_OUTPUTS = "save", "report", "table"  # left out, so that the first fit's files are kept
_EVENTS = "events.csv"


def _name(pair: str) -> str:
    return pair.partition("=")[0].strip()


def _changed(name: str, old: Any, new: Any) -> Any:
    """An option's value, from its `old` one and the remedy's argument."""
    if not isinstance(new, Mapping):
        return new
    if name in _BY_STATE:  # these only lose states
        return [pair for pair in old if _name(pair) in new]
    kept = [pair for pair in old or () if name in _MERGED and _name(pair) not in new]
    return kept + [f"{key}={value}" for key, value in new.items() if value is not None]


def _words(parameter: click.Parameter, value: Any) -> list[str]:
    if isinstance(parameter, click.Argument):
        return [str(value)]
    if isinstance(value, bool):
        return (parameter.opts if value else parameter.secondary_opts)[:1]
    values = value if isinstance(value, list | tuple) else [value]
    return [word for each in values for word in (parameter.opts[0], str(each))]


def command(remedy: Any) -> str:
    """For a saved fit, whose command is unknown, it is the remedy's Python."""
    from bayesplank._inference.remedy import change_of

    context, change = click.get_current_context(), change_of(remedy)
    if "reason" not in context.params or not context.parent:
        return remedy.code
    given = {
        name: value
        for name, value in context.params.items()
        if context.get_parameter_source(name) is not ParameterSource.DEFAULT
        and name not in _OUTPUTS
    }
    given["reason"], remark = [*given.get("reason", ()), change.cause], ""
    for argument, value in change.arguments.items():
        name = _OPTIONS.get(argument, argument)
        if name == "events":
            columns = "; ".join(f"{key}: {', '.join(map(str, own))}" for key, own in value.items())
            value, remark = _EVENTS, f"  # {_EVENTS} has the columns {columns}"
        given[name] = _changed(name, given.get(name), value)
    title = _COMMANDS.get(change.kind or "", str(context.command.name))
    words, program = ["bayesplank", title], context.parent.command
    assert isinstance(program, click.Group)
    for each in sorted(program.commands[title].params, key=lambda p: isinstance(p, click.Option)):
        if given.get(str(each.name)) is not None:
            words += _words(each, given[str(each.name)])
    return (subprocess.list2cmdline(words) if os.name == "nt" else shlex.join(words)) + remark

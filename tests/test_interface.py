"""The public names are a promise. interface.txt lists them, so that none changes by accident.

Lines may be added, or gain optional arguments. To write the file, run this one as a module.
"""

import inspect
from pathlib import Path

import click

import bayesplank as bp
from bayesplank._cli import main
from bayesplank._inference.studies.batch import Batch
from bayesplank._inference.studies.study import Study
from bayesplank._simulators.lake.scenarios import Scenarios

PROMISED = Path(__file__).with_name("interface.txt")


def arguments(function):
    found = inspect.signature(function)
    bare = [p.replace(annotation=p.empty) for p in found.parameters.values() if p.name != "self"]
    return str(found.replace(parameters=bare, return_annotation=found.empty))


def lines(name, thing):
    if inspect.ismodule(thing):
        for member in thing.__all__:
            yield from lines(f"{name}.{member}".removeprefix("bp."), getattr(thing, member))
    elif inspect.isclass(thing) and not issubclass(thing, Exception):
        returned = thing in (bp.Fit, bp.MLE, Batch, Scenarios, Study)
        yield name + ("" if returned else arguments(thing))
        ours = [base for base in thing.__mro__ if base.__module__.startswith("bayesplank")]
        members = {m for base in ours for m in (*vars(base), *inspect.get_annotations(base))}
        for member in sorted(m for m in members if not m.startswith("_")):
            yield from lines(f"{name}.{member}", getattr(thing, member, None))
    else:
        yield name + (arguments(thing) if inspect.isroutine(thing) and callable(thing) else "")


def interface():
    found = list(lines("bp", bp))
    for result in (Batch, Scenarios, Study):
        found += lines(result.__name__, result)
    context = click.Context(main)
    for name in main.list_commands(context):
        flags = (flag for each in main.get_command(context, name).params for flag in each.opts)
        found.append(f"bayesplank {name} {' '.join(sorted(flags))}")
    return found


def test_the_interface_is_the_one_promised():
    assert interface() == PROMISED.read_text("utf-8").splitlines()


if __name__ == "__main__":
    PROMISED.write_text("\n".join(interface()) + "\n", "utf-8")

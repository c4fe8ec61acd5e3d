"""What the commands have in common: from a file to a table, and from a model to its results."""

import sys
from collections.abc import Callable
from typing import Any

import click

import bayesplank as bp
from bayesplank._cli import options
from bayesplank._cli.running import DOUBTFUL, print_json, reporting, with_flags
from bayesplank._errors import choices, warn

_READING = (
    "file",
    "sheet",
    "header",
    "delimiter",
    "encoding",
    "decimal",
    "day_first",
    "missing",
    "text",
)


def table_of(given: dict[str, Any]) -> Any:
    """Indexed by the file's lines, so that an error's row is the one that an editor shows."""
    from bayesplank._data import columns, groups
    from bayesplank._files.reading import numbered

    for name in ("table", "report", "save"):
        if given.get(name) and given[name].resolve() == given["file"].resolve():
            raise bp.DataError(f"--{name} would overwrite the data. Give another name.")
    tab = "\t" if given["delimiter"] in ("tab", "\\t") else given["delimiter"]
    given = given | {"delimiter": tab, "missing": given["missing"] or None}
    table, lines = numbered(*(given[name] for name in _READING))
    table.index = lines
    for name, value in options.pairs("--where", given["where"]).items():
        labels = columns.select(table, [name])[name].astype(object).map(groups.label)
        matched = columns.find(value, labels.unique())
        if matched is None:
            raise bp.DataError(
                f"No row has {value!r} in {name!r}. {choices(value, labels.unique())}"
            )
        if unknown := columns.empty(columns.select(table, [name])[name]).sum():
            warn([f"{unknown} rows have no {name}, and are left out. Fill it in on every row."])
        table = table[labels == matched]
        table.attrs["notes"] = [*table.attrs["notes"], f"Only the rows where {name} is {matched}."]
    return table


def present(result: Any, given: dict[str, Any], raised: list[str]) -> None:
    """Print a `Fit` or an `MLE`, write the files that were asked for, and exit."""
    both = isinstance(result, bp.Fit)
    mle, table = (result.mle, result.compare()) if both else (result, result.summary())
    warnings = list(dict.fromkeys([*raised, *map(with_flags, result.warnings)]))
    if given["as_json"]:
        record = {
            "model": mle._model._title(),
            "level": mle.level,
            "loglik": mle.loglik,
            "aic": mle.aic,
        }
        record |= {"seed": result.seed} if both else {}
        print_json(
            record
            | {"parameters": table.to_dict("index"), "tests": mle.tests.to_dict("index")}
            | {"statistics": mle.statistics, "warnings": warnings, "data": mle._model._notes()}
        )
    else:
        click.echo(with_flags(repr(result)))
    writers: dict[str, Callable] = {"save": lambda path: result.save(path)}
    writers |= {
        "table": lambda path: bp.write_table(table, path),
        "report": lambda path: result.report(path),
    }
    for name, write in writers.items():
        if given.get(name):
            write(given[name])
            click.echo(f"Saved {given[name]}", err=True)
    sys.exit(DOUBTFUL if warnings else 0)


def fit(build: Callable[..., Any], given: dict[str, Any]) -> None:
    """`build` takes the table, `priors` and `fixed`."""
    with reporting(given["as_json"]) as raised:
        if given["mle_only"] and (given["report"] or given["save"]):
            raise bp.DataError("A report or a saved fit needs the posterior. Leave out --mle-only.")
        priors = options.pairs("--prior", given["prior"], options.prior)
        fixed = options.pairs("--fixed", given["fixed"], options.number_or_text)
        model = build(table_of(given), priors=priors, fixed=fixed)
        shared = {"level": given["level"], "seed": given["seed"]}
        if given["mle_only"]:
            present(model.mle(**shared), given, raised)
        click.echo("Fitting. A model's first use after installing also compiles it.", err=True)
        present(
            model.fit(**shared, draws=given["draws"], progress=sys.stderr.isatty()), given, raised
        )

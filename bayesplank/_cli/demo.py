"""`bayesplank demo`."""

from pathlib import Path

import click

import bayesplank as bp
from bayesplank._cli import options

# The name of each bundled species, and the beta that it was simulated with.
_SALPS = {
    "salpa_fusiformis": ("Salpa fusiformis", -0.28),
    "thalia_democratica": ("Thalia democratica", -0.18),
}


@click.command(short_help="Fit two simulated salp series.")
@options.output(
    "--figure",
    "the figure",
    ".png",
    ".pdf",
    ".svg",
    default="bayesplank-demo.png",
    show_default=True,
)
@click.option("--seed", type=click.IntRange(min=0), default=1, show_default=True)
def demo(figure: Path, seed: int) -> None:
    """Fit two simulated salp series, print the comparisons and save a figure."""
    import matplotlib

    matplotlib.use("agg")
    from bayesplank._display.figures import side_by_side

    table, fits = bp.datasets.load("salps"), []
    click.echo(table.attrs["description"])
    click.echo("Compiling and fitting; the first run on a machine takes about a minute.", err=True)
    for column, (species, beta) in _SALPS.items():
        model = bp.BinnedGrowth(
            table,
            time="week",
            observed=column,
            scale=bp.scales.VILLEFRANCHE,
            coding="class",
            drivers=["stratification"],
            time_unit="week",
        )
        fits.append(model.fit(seed=seed))
        row = fits[-1].compare().loc["beta[stratification]"]
        inside = all(row[f"{p}_lower"] <= beta <= row[f"{p}_upper"] for p in ("mle", "posterior"))
        where = "inside both intervals" if inside else "outside at least one interval"
        click.echo(f"\n{fits[-1]}\n\n{species} was simulated with beta = {beta}: {where}.")

    kinds = ["abundance", "drivers", "frequencies", "profile", "intervals"]
    titles = [f"{species} (simulated)" for species, _ in _SALPS.values()]
    try:
        side_by_side(fits, kinds, titles).savefig(figure, dpi=110)
    except OSError as error:
        raise click.FileError(str(figure), f"{error.strerror}. Choose another --figure.") from error
    click.echo(f"\nSaved {figure}")

"""What process noise costs: a whole fit beside the plain model's.

Run by `make bench`. Both samplers are compiled first.
"""

import warnings
from functools import partial

import designs
import pandas as pd
from timing import fastest

import bayesplank as bp


def fitted(table: pd.DataFrame, noise: bool, **settings) -> bp.Fit:
    """A new model each time, since one remembers its starts and its checks."""
    return designs.salp_model(table, process_noise=noise).fit(seed=1, progress=False, **settings)


def main() -> None:
    warnings.simplefilter("ignore", bp.FitWarning)
    worst = 0.0
    for name, table in (
        ("binned.csv, without noise", pd.read_csv(designs.HERE / "binned.csv")),
        ("1,248 weeks with noise", designs.wandering(1248, 1)),
    ):
        for noise in (False, True):
            fitted(table, noise, draws=10, tune=50)
        found = fastest({noise: partial(fitted, table, noise) for noise in (False, True)}, 3)
        (plain, _), (noisy, fit) = found.values()
        if "sampler failed" in set(fit.compare()["verdict"]):
            raise SystemExit("The sampler failed.")
        worst = max(worst, noisy / plain)
        print(
            f"{name}: plain {plain:.1f} s, with process noise {noisy:.1f} s, {noisy / plain:.0f}×"
        )

    print(f"A whole fit takes at most {worst:.0f}× the plain model's (target 40)")
    if worst > 40:
        raise SystemExit("The target was missed.")


if __name__ == "__main__":
    main()

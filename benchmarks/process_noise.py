"""What process noise costs: a whole fit beside the plain model's.

Run by `make bench`. Both samplers are compiled first.
"""

import warnings

import designs
import pandas as pd
from timing import fastest

import bayesplank as bp


def main() -> None:
    warnings.simplefilter("ignore", bp.FitWarning)
    worst = 0.0
    for name, table in (
        ("binned.csv, without noise", pd.read_csv(designs.HERE / "binned.csv")),
        ("1,248 weeks with noise", designs.wandering(1248, 1)),
    ):
        models = {noise: designs.salp_model(table, process_noise=noise) for noise in (False, True)}
        for model in models.values():
            model.sample(draws=10, tune=50, seed=1, progress=False)
        found = fastest(
            {k: lambda m=m: m.fit(seed=1, progress=False) for k, m in models.items()}, 2
        )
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

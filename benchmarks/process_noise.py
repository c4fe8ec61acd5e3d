"""What process noise costs: a whole fit beside the plain model's, and growth with the record.

Run by `make bench`. Both samplers are compiled first.
"""

import warnings

import designs
import numpy as np
import pandas as pd
from timing import fastest

import bayesplank as bp


def main() -> None:
    warnings.simplefilter("ignore", bp.FitWarning)
    worst, truth = 0.0, designs.noisy(52)[1]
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

    sizes = (312, 1248, 12_480, 124_800)
    models = [designs.salp_model(designs.wandering(n, 1), process_noise=True) for n in sizes]
    found = fastest(
        {
            m: lambda m=m: m._loglik_and_gradient(m._values(truth | {"beta[stratification]": 0}))
            for m in models
        }
    )
    seconds = [each[0] for each in found.values()]
    print(
        "A gradient:",
        ", ".join(f"{1e6 * s / n:.1f}" for s, n in zip(seconds, sizes, strict=True)),
        f"µs a week at {sizes} weeks",
    )
    print(f"It grows as n^{np.polyfit(np.log(sizes), np.log(seconds), 1)[0]:.2f}")
    print(f"A whole fit takes at most {worst:.0f}× the plain model's (target 40)")
    if worst > 40:
        raise SystemExit("The target was missed.")


if __name__ == "__main__":
    main()

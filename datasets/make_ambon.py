"""Write ambon_simulated.csv: samples with the means and sds that Anderson & Sutomo published.

It uses nothing from bayesplank, so that fitting the result is a test of the package.
"""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy import optimize

SEED = 1980


def matched(mean: float, sd: float, n: int, rng: np.random.Generator) -> np.ndarray:
    """Gamma draws, raised to the power and scaled by the factor that give exactly these moments."""
    draws = rng.gamma((mean / sd) ** 2, size=n)
    power = optimize.brentq(
        lambda p: np.std(draws**p, ddof=1) / np.mean(draws**p) - sd / mean, 0.5, 2
    )
    return mean * draws**power / np.mean(draws**power)


def simulate() -> pd.DataFrame:
    rng, parts = np.random.default_rng(SEED), []
    for row in pd.read_csv(Path(__file__).with_name("ambon_summaries.csv")).itertuples():
        survey, station = np.divmod(np.arange(row.n), row.stations)
        volume = matched(row.mean_ml, row.sd_ml, row.n, rng).round(4)
        parts.append(
            pd.DataFrame(
                {"bay": row.bay, "survey": survey + 1, "station": station + 1, "volume_ml": volume}
            )
        )
    return pd.concat(parts, ignore_index=True)


if __name__ == "__main__":
    path = Path(__file__).with_name("ambon_simulated.csv")
    simulate().to_csv(path, index=False, lineterminator="\n")

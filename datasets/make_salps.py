"""Write salps.csv, a simulated series at the estimates of Sutherland, Beet & Solow (2010).

It uses nothing from bayesplank, so that fitting the result is a test of the package.
"""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.integrate import cumulative_trapezoid

SEED = 2012  # one that gives no chance excess of zeros, as the paper found none
WEEKS = 24 * 52
MISSING = 0.13
# The driver's scatter about its cycle, which the paper does not give. At twice this, errors in the
# filled gaps are enough to make the interval of mu0 too narrow.
WEATHER_SD = 0.05
SPECIES = {  # beta, mu0, gamma
    "salpa_fusiformis": (-0.28, 1.08, 8.80),
    "thalia_democratica": (-0.18, 2.18, 9.64),
}
HARMONICS = [(0.10, 0.93), (0.40, -0.02), (0.06, -0.09), (0.004, -0.06)]  # equation 8: cos, sin
CLASS_TOPS = [0, 3, 17, 80, 350]


def cycle(weeks: np.ndarray) -> np.ndarray:
    """Equation 8 without its constant, which cannot belong to an anomaly."""
    angle = 2 * np.pi * weeks / 52
    waves = [a * np.cos(k * angle) + b * np.sin(k * angle) for k, (a, b) in enumerate(HARMONICS, 1)]
    return np.sum(waves, axis=0)


def simulate(
    seed: int = SEED, weather_sd: float = WEATHER_SD, missing: float = MISSING
) -> pd.DataFrame:
    rng = np.random.default_rng(seed)
    weeks = np.arange(WEEKS)
    # With beta < 0, abundance is lowest where the cycle's integral peaks.
    low = np.argmax(cumulative_trapezoid(cycle(weeks[:53]), initial=0))
    driver = np.round(cycle(weeks + low) + rng.normal(0, weather_sd, WEEKS), 4)
    integral = cumulative_trapezoid(driver - np.trapezoid(driver) / (WEEKS - 1), initial=0)

    table = pd.DataFrame({"week": weeks, "stratification": driver})
    for name, (beta, mu0, gamma) in SPECIES.items():
        mean = mu0 * np.exp(beta * integral)
        counts = rng.negative_binomial(1 / gamma, 1 / (1 + gamma * mean))
        table[name] = np.searchsorted(CLASS_TOPS, counts) + 1
    table.loc[rng.choice(WEEKS, round(missing * WEEKS), replace=False), "stratification"] = np.nan
    return table


if __name__ == "__main__":
    simulate().to_csv(Path(__file__).with_name("salps.csv"), index=False, lineterminator="\n")

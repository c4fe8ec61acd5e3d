"""Running a Stan program through R's rstan, if that is installed."""

import shutil
import subprocess
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
from platformdirs import user_cache_path

HERE = Path(__file__).parent


@cache
def installed() -> bool:
    probe = ["Rscript", "-e", "library(rstan)"]
    return (
        bool(shutil.which("Rscript")) and not subprocess.run(probe, capture_output=True).returncode
    )


def _r(value) -> str:
    if isinstance(value, dict):
        return f"list({', '.join(f'{name} = {_r(each)}' for name, each in value.items())})"
    if np.ndim(value) == 0:
        return f'"{value}"' if isinstance(value, str) else repr(float(value))
    array = np.asarray(value, dtype=float)
    return (
        f"array(c({', '.join(map(_r, array.ravel('F')))}), c({', '.join(map(str, array.shape))}))"
    )


def sample(program: str, data: dict, start: dict, setting: dict, chains: int, seed: int):
    """Stan's version, its CPU seconds, and its draws as (chain, draw, parameter).

    A setting has a `metric` and a `warmup`; the rest of it is data. Chains begin near `start`.
    """
    kept = user_cache_path("bayesplank", ensure_exists=True) / program  # compiled beside itself
    shutil.copy2(HERE / program, kept)
    given = setting | {"data": data | setting, "start": start, "chains": chains, "seed": seed}
    del given["data"]["metric"]
    with TemporaryDirectory() as folder:
        job, draws = Path(folder) / "job.R", Path(folder) / "draws.csv"
        job.write_text("".join(f"{name} <- {_r(value)}\n" for name, value in given.items()))
        command = ["Rscript", HERE / "stan.R", kept, job, draws]
        done = subprocess.run(command, capture_output=True, text=True)
        if done.returncode:
            raise SystemExit(done.stderr)
        table = pd.read_csv(draws).to_numpy()
    return done.stdout.split()[-1], table[0, 0], table[:, 1:].reshape(chains, 1000, -1)

"""Running a Stan program through PyStan, if that is installed."""

import contextlib
import io
import re
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

HERE = Path(__file__).parent
# Below 20, Stan tunes only its step size, and so keeps the whitening exactly as it was given.
WARMUPS = (19, 150)


def installed() -> bool:
    return find_spec("stan") is not None


def version() -> str:
    import httpstan

    header = Path(httpstan.__file__).parent / "include" / "stan" / "version.hpp"
    return ".".join(re.findall(r"#define STAN_(?:MAJOR|MINOR) (\d+)", header.read_text()))


def chain(program: str, data: dict, warmup: int, seed: int) -> tuple[np.ndarray, float]:
    """One chain of z as (draw, parameter), and the seconds by Stan's own clock.

    That clock covers warm-up and draws, and leaves out what PyStan adds to them.
    """
    import stan

    plain = {name: np.asarray(value).tolist() for name, value in data.items()}
    start = np.random.default_rng(seed).normal(size=len(data["centre"])).tolist()
    with (
        TemporaryDirectory() as scratch,
        contextlib.chdir(scratch),  # PyStan leaves its object files in the working folder
        contextlib.redirect_stdout(io.StringIO()),
        contextlib.redirect_stderr(io.StringIO()),
    ):
        model = stan.build((HERE / program).read_text(), data=plain)
        fit = model.sample(num_chains=1, num_warmup=warmup, num_samples=1000, init=[{"z": start}])
    seconds = re.search(rb"([0-9.]+) seconds \(Total\)", fit.stan_outputs[0])
    return fit["z"].T, float(seconds[1])

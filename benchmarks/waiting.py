"""The wait for a first answer: whole processes, with cold caches and with warm ones.

Run by `make bench`. Arguments choose the designs.
"""

import os
import platform
import subprocess
import sys
import tempfile
import time
from importlib.metadata import version
from pathlib import Path

HERE = Path(__file__).parent
MODELS = {
    "binned.csv": "designs.salp_model(pd.read_csv('binned.csv'))",
    "noisy": "designs.noisy(520)[0]()",
    "stock": "designs.stock(88)[0]()",
    "series": "designs.series(88)[0]()",
    "npz.csv": "designs.informed_npz(pd.read_csv('npz.csv'))",
    "census": "designs.census(70)[0]()",
}
IMPORT = "import pymc, nutpie, arviz"
AGAIN = """
import time
from numba.core import event
start, model = time.perf_counter(), model._with_table(model.simulate(fit.mle.estimates, seed=2))
with event.install_recorder("numba:compile") as recorder:
    model.fit(seed=2, progress=False)
print(time.perf_counter() - start, len(recorder.buffer) // 2)
"""


def run(code: str, caches: str) -> tuple[float, str]:
    places = {"NUMBA_CACHE_DIR": caches, "XDG_CACHE_HOME": caches}
    env = os.environ | places | {"PYTENSOR_FLAGS": f"base_compiledir={caches}"}
    command, start = [sys.executable, "-W", "ignore", "-c", code], time.perf_counter()
    done = subprocess.run(command, env=env, cwd=HERE, check=True, stdout=subprocess.PIPE, text=True)
    return time.perf_counter() - start, done.stdout


def main() -> None:
    print(f"Python {platform.python_version()}, PyMC {version('pymc')}; seconds")
    print(f"{'':<12}  import  cold fit  warm fit  warm mle  second fit  its compilations")
    missed = False
    for name in sys.argv[1:] or MODELS:
        model = f"import designs, pandas as pd\nmodel = {MODELS[name]}\n"
        fit, mle = f"{model}fit = model.fit(seed=1, progress=False)", f"{model}model.mle()"
        with tempfile.TemporaryDirectory() as caches:
            cold = run(fit, caches)[0]
            rounds = 3 if name == "binned.csv" else 1
            times = [[run(code, caches)[0] for code in (IMPORT, fit, mle)] for _ in range(rounds)]
            second, compiled = map(float, run(fit + AGAIN, caches)[1].split())
        bare, warm, classical = map(min, zip(*times, strict=True))
        print(
            f"{name:<12}{bare:8.1f}{cold:10.1f}{warm:10.1f}{classical:10.1f}{second:12.1f}"
            f"{compiled:18.0f}",
            flush=True,
        )
        missed |= compiled > 0
        if name == "binned.csv":
            print(
                f"  fit takes {warm / bare:.2f}× `{IMPORT}` (target 4), and mle "
                f"{classical / bare:.2f}× (target 1)"
            )
            missed |= warm > 4 * bare or classical > bare
    if missed:
        raise SystemExit("A target was missed.")


if __name__ == "__main__":
    main()

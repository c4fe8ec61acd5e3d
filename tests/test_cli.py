import json
import shlex
import signal
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import bayesplank as bp
from bayesplank._cli import main
from tests.support import logistic_table, quietly, wandering, weekly, weekly_model

CULTURE = pd.DataFrame({"day": range(9), "n": [2, 5, 9, 21, 35, 58, 71, 86, 84]})
STOCKS = bp.datasets.load("ambon_simulated")
BINNED = (
    "binned-growth --time week --observed salps --scale villefranche --coding class --driver "
    "stratification"
)


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def running(line, table):
        text = table if isinstance(table, str) else table.to_csv(index=False)
        (tmp_path / "data.csv").write_text(text, "utf-8")
        command, *rest = shlex.split(line)
        return CliRunner().invoke(main, [command, "data.csv", *rest], catch_exceptions=False)

    return running


def strict(text):
    return json.loads(text, parse_constant=lambda name: pytest.fail(f"{name} is not JSON"))


@pytest.mark.parametrize(
    ("line", "table", "model"),
    [
        (BINNED, weekly()[:208], weekly_model),
        (
            "binned-growth --observed n --coding count --effort 2",
            CULTURE,
            lambda t: bp.BinnedGrowth(t, observed=("n", "n"), effort=2),
        ),
        (
            "gamma-stock --observed volume_ml --where Bay=INNER --fixed randomness=0.2",
            STOCKS,
            lambda t: bp.GammaStock(
                t.query("bay == 'inner'"), observed="volume_ml", fixed={"randomness": 0.2}
            ),
        ),
        (
            "stochastic-logistic --time t --observed x",
            logistic_table(np.arange(0, 900, 30)),
            lambda t: bp.StochasticLogistic(t, time="t", observed="x"),
        ),
        (
            "calibration --time day --observed x=n --equation 'x=r*x*(1 - x/K)'",
            CULTURE,
            lambda t: bp.Calibration(t, system=bp.systems.LOGISTIC, time="day", observed="n"),
        ),
        (
            "birth-death --time day --observed n",
            CULTURE,
            lambda t: bp.BirthDeathCounts(t, time="day", observed="n"),
        ),
    ],
)
def test_each_command_gives_its_models_answer(line, table, model, run):
    result, expected = run(f"{line} --mle-only --json", table), quietly(model(table).mle)
    found = strict(result.stdout)
    assert result.exit_code == (3 if expected.warnings else 0)
    assert len(found["warnings"]) == len(expected.warnings)
    numbers = pd.DataFrame(found["parameters"]).T[["estimate", "lower", "upper"]].astype(float)
    np.testing.assert_allclose(
        numbers, expected.summary()[["estimate", "lower", "upper"]], rtol=1e-6
    )


def test_a_whole_fit_is_saved_tabulated_reported_and_shown_again(run, tmp_path):
    line = (
        "gamma-stock --observed volume_ml --by bay --seed 1 --json --prior 'K=LogNormal(mu=0, "
        "sigma=2)'"
    )
    result = run(f"{line} --save fit.nc --table out.xlsx", "Ambon\n" + STOCKS.to_csv(index=False))
    assert result.exit_code == 0
    assert "Saved fit.nc" in result.stderr
    table = bp.read_table(tmp_path / "out.xlsx").set_index("parameter")
    assert table.loc["K[inner]", "posterior"] == pytest.approx(
        strict(result.stdout)["parameters"]["K[inner]"]["posterior"]
    )
    shown = CliRunner().invoke(main, ["show", "fit.nc", "--json", "--report", "fit.html"])
    assert strict(shown.stdout) == strict(result.stdout)
    assert "names are on line 2" in (tmp_path / "fit.html").read_text("utf-8")
    assert "K[inner] ~ LogNormal(mu=0, sigma=2)" in (tmp_path / "fit.html").read_text("utf-8")


def test_a_doubtful_fit_has_its_own_code_and_a_remedy_in_flags(run):
    result = run(f"{BINNED} --mle-only", wandering(520, 1))
    assert result.exit_code == 3
    assert "Use --process-noise." in result.stderr


def test_diversity_of_wide_and_long_tables(run):
    wide = run(
        "diversity --sample Haul --base 2 --json", "haul,a,b,c,d\nx,10,20,30,40\ny,0,0,5,5\n"
    )
    long = run(
        "diversity --sample haul --species sp --value n --json", "haul,sp,n\nx,a,5\nx,b,5\ny,a,3\n"
    )
    assert [row["shannon"] for row in strict(wide.stdout)["samples"]] == pytest.approx(
        [1.846439, 1]
    )
    assert [row["shannon"] for row in strict(long.stdout)["samples"]] == pytest.approx(
        [np.log(2), 0]
    )


@pytest.mark.parametrize(
    ("line", "table", "words"),
    [
        (
            "gamma-stock --observed chl",
            "Title\n\nchl\n1\n2\noops\n3\n",
            "row 6: 'oops' is not a number",
        ),
        ("gamma-stock --observed chl", "chl\n1\n2\n0\n3\n", "Give --detection-limit,"),
        ("gamma-stock --observed chll", "chl\n1\n2\n", "Did you mean 'chl'"),
        ("read", "d,x\n01/02/2024,1\n", "Give --day-first or --month-first"),
        ("gamma-stock --observed x --prior K=wide", "x\n1\n2\n", "--prior takes a form"),
        ("gamma-stock --observed x --fixed K", "x\n1\n2\n", "NAME=VALUE"),
        ("gamma-stock --observed x --where x=7", "x\n1\n2\n", "No row has '7'"),
        ("gamma-stock --observed x --table data.csv", "x\n1\n2\n", "overwrite the data"),
        ("binned-growth --observed x", "x\n1\n2\n", "Give --scale and --coding"),
        ("calibration --time day --observed n --system logistc", CULTURE, "logistic, "),
        ("diversity", "station,a\n1,2\n", "looks like a label"),
        ("show", "x\n1\n", "damaged"),
    ],
)
def test_a_mistake_gets_a_sentence_and_code_2(line, table, words, run):
    result = run(f"{line} --json", table)
    assert result.exit_code == 2
    assert words in result.stderr
    assert words in strict(result.stdout)["error"]


def test_help_imports_no_numerical_library():
    code = "import sys; from bayesplank._cli import main; print('numpy' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code]).strip() == b"False"


def test_ctrl_c_stops_at_once_without_a_traceback(tmp_path):
    weekly().to_csv(tmp_path / "data.csv", index=False)
    line = [
        sys.executable,
        "-m",
        "bayesplank",
        *shlex.split(BINNED),
        "data.csv",
        "--save",
        "fit.nc",
    ]
    with subprocess.Popen(line, cwd=tmp_path, stderr=subprocess.PIPE, text=True) as process:
        assert process.stderr.readline().startswith("Fitting")
        process.send_signal(signal.SIGINT)
        assert (process.stderr.read().strip(), process.wait()) == ("Interrupted.", 130)
    assert [path.name for path in tmp_path.iterdir()] == ["data.csv"]

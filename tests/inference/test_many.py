import os
import signal
import time
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial
from multiprocessing import get_context

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from distributed import Client, LocalCluster
from scipy import stats

import bayesplank as bp
from bayesplank import _workers as workers
from bayesplank._models.assembly import Assembly
from tests.support import nb_counts, nothing_compiled, quietly, real, stock_model

RNG = np.random.default_rng(0)
MEANS = {"common": 30, "a/$b^$ <é>": 6, "middling": 2, "rare": 0.04, "absent": 0}
SURVEY = pd.DataFrame({name: nb_counts(RNG, np.full(120, mean), 2) for name, mean in MEANS.items()})


def build(taxon, table=SURVEY):
    return bp.BinnedGrowth(table, observed=taxon, scale=bp.scales.CPR, coding="count")


def run(folder, models=build, over=tuple(MEANS), **options):
    given = {"over": over, "folder": folder, "seed": 1, "draws": 400, "progress": False}
    return quietly(bp.fit_many, models, **given | options)


class Here(Executor):
    """Runs each job as it is submitted, and counts them."""

    def __init__(self):
        self.jobs = 0

    def submit(self, function, *arguments):
        self.jobs, future = self.jobs + 1, Future()
        future.set_result(function(*arguments))
        return future


@pytest.fixture(scope="module")
def batch(tmp_path_factory):
    return run(tmp_path_factory.mktemp("fits"), executor=Here())


@pytest.fixture(scope="module")
def client():
    with (
        LocalCluster(
            n_workers=2, threads_per_worker=1, dashboard_address=None, host="127.0.0.1"
        ) as cluster,
        Client(cluster) as connected,
    ):
        yield connected


def test_one_table_holds_every_series_with_failures_and_flags(batch):
    table = batch.summary().set_index("series")
    assert list(table.index.unique()) == list(MEANS)
    assert table.loc["absent", "verdict"] == "failed"
    assert "every sample is in one class" in batch.failures["absent"]
    assert set(table.loc["rare", "verdict"]) <= {"model doubtful", "sampler failed"}
    assert "rare" in batch.warnings["rare"][0] + table.loc["rare", "warnings"].iloc[0]
    for name in ("common", "middling"):
        row = table.loc[name].set_index("parameter").loc["mu0"]
        assert row["mle_lower"] < MEANS[name] < row["mle_upper"]
    fit = batch["common"]
    alone = build("common").fit(seed=fit.seed, draws=400, progress=False)
    pd.testing.assert_frame_equal(
        fit.compare(), alone.compare(), check_index_type=False, check_dtype=False
    )
    assert fit.idata["log_likelihood"].sizes["row"] == 120
    with pytest.raises(KeyError, match="one class"):
        batch["absent"]


def test_failures_and_doubts_are_announced(batch):
    with pytest.warns(bp.FitWarning) as caught:
        bp.fit_many(build, over=list(MEANS), folder=batch.folder, seed=1, draws=400, progress=False)
    assert "1 of 5 series could not be fitted: absent" in str(caught[0].message)
    assert "rare" in str(caught[1].message)
    assert "4 of 5 series fitted" in repr(batch)


def test_the_forest_plot_names_each_series(batch, tmp_path):
    figure = batch.plot("mu0")
    figure.savefig(tmp_path / "forest.png")
    labels = [label.get_text() for label in figure.axes[0].get_yticklabels()]
    assert labels == ["rare", "middling", r"a/\$b^\$ <é>", "common"]


def test_threads_give_the_same_fits_and_compile_nothing_more(batch, tmp_path):
    build("common").sample(seed=1, progress=False)
    with nothing_compiled(), ThreadPoolExecutor(3) as pool:
        again = run(tmp_path, over=list(MEANS)[::-1], executor=pool)
    ordered = again.summary().set_index("series").loc[list(MEANS)].reset_index()
    pd.testing.assert_frame_equal(ordered, batch.summary())


def test_an_interrupted_run_resumes_and_refits_only_what_changed(tmp_path):
    def interrupt(outcomes):
        yield from (next(outcomes), next(outcomes))
        raise KeyboardInterrupt

    completed, options = workers.completed, {"seed": None, "over": list(MEANS)[:3]}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(workers, "completed", lambda *given: interrupt(completed(*given)))
        with pytest.raises(KeyboardInterrupt):
            run(tmp_path, executor=Here(), **options)
    first = run(tmp_path, executor=(pool := Here()), **options)
    assert (pool.jobs, len(first)) == (1, 3)

    next(tmp_path.glob("common-*.nc")).write_bytes(b"damaged")
    changed = SURVEY.assign(middling=SURVEY["middling"].mask(SURVEY.index == 0, 500))
    second = run(tmp_path, partial(build, table=changed), executor=(pool := Here()), **options)
    assert pool.jobs == 2
    same = (
        (first.summary()["mle"] == second.summary()["mle"]).groupby(first.summary()["series"]).all()
    )
    assert same.to_dict() == {"common": True, "a/$b^$ <é>": True, "middling": False}


def test_stations_come_from_a_groupby_and_models_from_a_list(tmp_path):
    table = SURVEY.assign(station=["north", "south"] * 60)
    found = run(
        tmp_path,
        partial(build, "common"),
        table.groupby("station", as_index=False),
        executor=Here(),
    )
    assert [found[name].model._subject.table.index[0] for name in ("north", "south")] == [0, 1]
    assert list(run(tmp_path, [build("common")], None, executor=Here())) == [
        "BinnedGrowth of common"
    ]


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"models": build}, "over="),
        ({"models": []}, "at least one"),
        ({"models": {"a": SURVEY}}, "not a model"),
        ({"models": build, "over": ["rare", "rare"]}, "twice"),
        ({"models": build, "over": ["rare"], "executor": 4}, "executor must be"),
    ],
)
def test_bad_calls(given, words, tmp_path):
    with pytest.raises(bp.DataError, match=words):
        bp.fit_many(**given, folder=tmp_path)


@pytest.mark.slow
def test_a_killed_dask_worker_loses_no_result(batch, client, tmp_path):
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(run, tmp_path, executor=client)
        while not (busy := [worker for worker, tasks in client.processing().items() if tasks]):
            assert not running.done()
            time.sleep(0.05)
        os.kill(client.run(os.getpid, workers=busy[:1])[busy[0]], signal.SIGKILL)
        pd.testing.assert_frame_equal(running.result().summary(), batch.summary())


@pytest.mark.slow
def test_every_gulf_of_maine_taxon_on_a_cluster(client, tmp_path):
    table = real("cpr_gulf_of_maine/data.csv").assign(added_zeros=0)
    taxa, given = table.columns[4:], {"scale": bp.scales.CPR, "coding": "value"}
    found = run(
        tmp_path,
        lambda taxon: bp.BinnedGrowth(table, time="datetime_local", observed=taxon, **given),
        taxa,
        executor=client,
    )
    assert list(found.summary()["series"].unique()) == list(taxa)
    assert "one class" in found.failures["added_zeros"]
    assert all("one class" in why or "accepted value" in why for why in found.failures.values())
    seen = (table[list(found)] > 0).sum()
    flagged = {
        name for name, sentences in found.warnings.items() if "is rare" in " ".join(sentences)
    }
    assert flagged == set(seen.index[seen < 10]) != set()
    assert len(found) > 30


def test_the_simulators_give_the_same_on_a_cluster(client):
    process = bp.BirthDeath(birth=lambda n: 0.2 * n, death=0.25)
    for simulate in (
        partial(bp.simulate_logistic, r=0.25, K=1.6, f=0.24),
        partial(process.simulate, initial=20),
        partial(bp.Lake(volume=4).simulate, weather=True),
    ):
        given = {"times": [3, 9], "replicates": 70, "seed": 1}
        xr.testing.assert_identical(simulate(**given, executor=client), simulate(**given))


def test_a_job_that_kills_its_worker_fails_alone(tmp_path):
    def job(item):
        if item == 2 or (item == 4 and not (tmp_path / "once").exists()):
            (tmp_path / ("once" if item == 4 else "other")).touch()
            os._exit(1)
        return 10 // item

    found = dict(workers.completed(job, range(7), None, None))
    assert [found[i] for i in (1, 3, 4, 5, 6)] == [10, 3, 2, 2, 1]
    assert isinstance(found[0], ZeroDivisionError)
    assert "died twice" in str(found[2])


def test_when_the_users_executor_breaks_the_rest_run_locally():
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        pool.submit(os._exit, 1)
        with pytest.warns(bp.FitWarning, match="executor broke"):
            assert dict(workers.completed(abs, [-1, -2], pool, None)) == {0: 1, 1: 2}


@pytest.mark.slow
def test_coverage_matches_the_exact_value_and_reports_a_shortfall():
    """With sigma unknown, the likelihood ratio for a level is a function of Student's t."""
    table = pd.DataFrame({"t": range(4), "y": [1.0, 2, 3, 1]})
    model = bp.Calibration(
        table, system=bp.systems.EXPONENTIAL, time="t", observed="y", fixed={"g": 0}
    )
    with pytest.warns(bp.FitWarning, match="held the truth in only"):
        study = model.coverage(
            {"initial[b]": 2, "sigma": 0.3}, runs=400, posterior=False, seed=1, progress=False
        )
    exact = 1 - 2 * stats.t.sf(np.sqrt(3 * np.expm1(stats.chi2.ppf(0.95, 1) / 4)), 3)
    said = quietly(model.mle).statistics
    assert said["profile_coverage"] == pytest.approx(exact)
    for (_, row), expected in zip(
        study.summary().iterrows(), (exact, said["sigma_coverage"]), strict=True
    ):
        assert row["coverage"] == pytest.approx(expected, abs=3 * row["coverage_se"])
        assert row["quiet_misses"] == 0


def test_a_study_freezes_the_priors_counts_refusals_and_ignores_the_workers(tmp_path):
    model = build("rare", SURVEY.assign(rare=SURVEY["common"])[:30])
    truth = {"mu0": 0.04, "gamma": 1}
    given = {"runs": 8, "draws": 100, "seed": 1, "progress": False}
    study = quietly(model.coverage, truth, **given, executor=Here())
    assert any("simulated tables were refused" in sentence for sentence in study.warnings)
    refit = model._with_table(model.simulate({"mu0": 900, "gamma": 1}, seed=1))
    assert [p.prior for p in refit._subject.parameters.free] == [
        p.prior for p in model._subject.parameters.free
    ]
    with ThreadPoolExecutor(2) as pool:
        pd.testing.assert_frame_equal(
            study.runs, quietly(model.coverage, truth, **given, executor=pool).runs
        )
    study.plot().savefig(tmp_path / "intervals.png")


@pytest.mark.slow
def test_ranks_are_uniform_and_a_wrong_simulator_is_caught(tmp_path, monkeypatch):
    priors = {
        "K": bp.Prior("LogNormal", mu=0, sigma=0.3),
        "randomness": bp.Prior("Beta", alpha=8, beta=24),
    }
    model = stock_model(np.arange(1.0, 21), priors=priors)
    given = {"draws": 200, "seed": 1, "progress": False}
    study = model.sbc(runs=50, **given, executor=Here())
    assert study.summary()["ranks_p"].min() > 0.01
    study.plot().savefig(tmp_path / "ranks.png")
    simulate = Assembly.simulate
    monkeypatch.setattr(Assembly, "simulate", lambda *given: {"x": 1.3 * simulate(*given)["x"]})
    with pytest.warns(bp.FitWarning) as caught:
        model.sbc(runs=20, **given, executor=Here())
    assert any("ranks of K are not uniform" in str(each.message) for each in caught)

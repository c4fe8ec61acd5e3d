"""Other people's machines, imitated."""

import contextlib
import io
import os
import subprocess
import sys
from pathlib import Path

import click
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import bayesplank as bp
from bayesplank import _memory
from bayesplank._cli import main
from bayesplank._inference.mcmc import settings
from tests.support import ROOT, logistic_model, logistic_table, quietly, stock_model

STOCKS = np.random.default_rng(0).gamma(3, 0.4, 60)


@pytest.mark.parametrize("encoding", ["cp1252", "cp437", "ascii"])
def test_everything_prints_in_a_legacy_encoding(encoding, weekly_fit):
    named = bp.GammaStock(pd.DataFrame({"μg/L 藻": STOCKS}), observed="μg/L 藻")
    boxes = {"a": {"volume": 1e9}, "b": {"volume": 1e9}}
    things = [weekly_fit, weekly_fit.model, weekly_fit.mle, named, bp.scales.CPR, bp.systems.NPZD]
    things += [
        logistic_model(logistic_table(range(20))),
        bp.Lake(boxes=boxes, exchange={("a", "b"): 1}),
    ]
    with contextlib.redirect_stdout(stream := io.TextIOWrapper(io.BytesIO(), encoding)):
        print(*things, flush=True)
    assert "integral of (stratification - baseline)" in stream.buffer.getvalue().decode(encoding)


def test_workers_keep_within_a_containers_or_a_jobs_memory(tmp_path, monkeypatch):
    def write(path, text):
        (tmp_path / path).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / path).write_text(text)

    write("proc/self/cgroup", "4:memory:/job/step\n3:cpu:/job\n0::/job/step\n")
    write("sys/fs/cgroup/job/step/memory.max", "max\n")
    write("sys/fs/cgroup/job/memory.max", "900000000\n")
    assert _memory.limit(tmp_path) == 9e8
    write("sys/fs/cgroup/memory/job/step/memory.limit_in_bytes", "800000000\n")
    assert _memory.limit(tmp_path) == 8e8
    monkeypatch.setenv("SLURM_MEM_PER_CPU", "100")
    monkeypatch.setenv("SLURM_CPUS_ON_NODE", "4")
    assert _memory.limit(tmp_path) == 400 * 2**20


def test_without_nutpie_pymc_samples(monkeypatch):
    monkeypatch.setattr(settings, "HAS_NUTPIE", False)
    idata = quietly(stock_model(STOCKS).sample, draws=20, tune=20, chains=2, seed=1, progress=False)
    assert idata["sample_stats"].attrs["sampler"] == "pymc"


@pytest.mark.skipif(os.name == "nt", reason="The compiler is imitated by a shell script")
@pytest.mark.slow
def test_a_broken_compiler_and_an_unwritable_home_stop_nothing(tmp_path):
    compiler, home = tmp_path / "g++", tmp_path / "file" / "home"
    compiler.write_text('#!/bin/sh\n[ "$1" = -dumpversion ] && echo 12 && exit\nexit 1\n')
    compiler.chmod(0o755)
    home.parent.touch()
    code = (
        "from tests.support import np, quietly, stock_model;"
        "model = stock_model(np.random.default_rng(0).gamma(3, 0.4, 60));"
        "model.predict_prior(draws=5);"
        "quietly(model.sample, draws=10, tune=10, chains=1, progress=False, sampler='pymc');"
        "print(model.fit(seed=1, progress=False).compare()['verdict'].iloc[0])"
    )
    changed = {"HOME": str(home), "XDG_CACHE_HOME": str(home), "PYTENSOR_FLAGS": f"cxx={compiler}"}
    output = subprocess.check_output(
        [sys.executable, "-c", code], env=os.environ | changed, cwd=ROOT
    )
    assert output.split()[-1] == b"agree"


def test_a_fit_that_another_program_has_locked_opens(weekly_fit, tmp_path):
    fcntl = pytest.importorskip("fcntl")
    weekly_fit.save(tmp_path / "fit.nc")
    with (tmp_path / "fit.nc").open("rb+") as file:
        fcntl.flock(file, fcntl.LOCK_EX)
        assert bp.load(tmp_path / "fit.nc").compare().equals(weekly_fit.compare())


def test_an_output_that_is_open_in_excel_loses_nothing(weekly_fit, tmp_path, monkeypatch):
    def replace(source, target, usual=os.replace):
        if Path(target).name == "table.csv":
            raise PermissionError("It is being used by another process")
        usual(source, target)

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(os, "replace", replace)
    weekly_fit.save("fit.nc")
    result = CliRunner().invoke(
        main, ["show", "fit.nc", "--table", "table.csv", "--report", "r.html"]
    )
    assert result.exit_code == 2
    assert sorted(path.name for path in tmp_path.iterdir()) == ["fit.nc", "r.html", "table-2.csv"]


def test_click_is_told_to_leave_a_star_alone(monkeypatch):
    monkeypatch.setattr(click.Command, "main", lambda self, **options: options)
    assert main.main() == {"windows_expand_args": False}

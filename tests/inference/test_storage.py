import json
import shutil
import subprocess
import sys
from pathlib import Path

import h5netcdf
import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayesplank as bp
from bayesplank._pymc import stack
from tests.support import ROOT, quietly, weekly, weekly_model

FORMAT_1 = ROOT / "tests" / "saved" / "format_1_binned_growth.nc"


def awkward_model():
    table = weekly()[:156].convert_dtypes()
    table["week"] = pd.date_range("2001-01-01", periods=156, freq="7D", tz="Europe/Paris")
    table.loc[[3, 50], "stratification"] = table.loc[7, "salps"] = pd.NA
    table = table.astype({"salps": "category"}).assign(hauls=np.arange(156) % 3 + 1)
    table = table.rename(columns={"stratification": "Δρ kg/m³ <$>"}).rename(index="s{}".format)
    return weekly_model(
        table,
        drivers="Δρ kg/m³ <$>",
        effort="hauls",
        per_effort=True,
        priors={"beta": bp.Prior("Normal", mu=0, sigma=1)},
    )


def bounds_model():
    table = pd.DataFrame({"low": [0, 0, 4, 2001, 7, 1], "high": [0, 3, 11, np.inf, 7, 30]})
    return bp.BinnedGrowth(
        table.set_index([list("aabbcc"), np.arange(6)]), observed=("low", "high")
    )


@pytest.mark.parametrize("build", [awkward_model, bounds_model])
def test_a_fit_comes_back_whole(build, tmp_path):
    fit = quietly(build().fit, draws=50, progress=False, level=0.9)
    fit.save(tmp_path / "fit.nc")
    loaded = bp.load(tmp_path / "fit.nc")
    assert str(loaded) == str(fit)
    assert loaded.warnings == fit.warnings != []
    assert (loaded.seed, loaded.mle.statistics) == (fit.seed, fit.mle.statistics)
    assert type(loaded.idata) is type(fit.idata)
    for part in (
        lambda f: f.compare(),
        lambda f: f.mle.summary(),
        lambda f: f.mle.tests,
        lambda f: f.mle.profile("mu0", [5.0]),
        lambda f: f.model.simulate(f.mle.estimates, seed=1),
    ):
        pd.testing.assert_frame_equal(part(loaded), part(fit), check_exact=True)
    xr.testing.assert_identical(loaded.predict(), fit.predict())
    groups = stack.unpack(loaded.idata)
    for name, group in stack.unpack(fit.idata).items():
        xr.testing.assert_identical(groups[name], group)
    loaded.save(tmp_path / "fit.nc")
    assert str(bp.load(tmp_path / "fit.nc")) == str(fit)


def test_a_new_process_gets_the_same_summary_and_predictions(tmp_path):
    fit = quietly(awkward_model().fit, draws=50, progress=False)
    fit.save(tmp_path / "fit.nc")
    code = (
        "import json, bayesplank as bp; fit = bp.load('fit.nc');"
        "print(json.dumps([str(fit), fit.predict(draws=3)['count'].values.tolist()]))"
    )
    output = subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path)
    assert json.loads(output) == [str(fit), fit.predict(draws=3)["count"].values.tolist()]


def test_format_1_still_opens():
    """The file is a fit of `awkward_model`. Never write it again: users hold files like it."""
    fit = bp.load(FORMAT_1)
    fresh = quietly(awkward_model().mle)
    pd.testing.assert_frame_equal(fit.mle.summary(), fresh.summary(), rtol=1e-5)
    assert fit.predict()["abundance"].shape == (200, 156)
    assert fit.idata["log_likelihood"]["observed"].shape == (2, 100, 155)
    assert set(fit.compare()["verdict"]) == {"sampler failed"}


def test_a_failed_save_leaves_the_old_file(weekly_fit, tmp_path, monkeypatch):
    def fills_the_disk(tree, path, **options):
        Path(path).write_bytes(b"half")
        raise OSError("No space left on device")

    (tmp_path / "fit.nc").write_bytes(b"old")
    monkeypatch.setattr(xr.DataTree, "to_netcdf", fills_the_disk)
    with pytest.raises(OSError, match="No space"):
        weekly_fit.save(tmp_path / "fit.nc")
    assert [(p.name, p.read_bytes()) for p in tmp_path.iterdir()] == [("fit.nc", b"old")]


def test_paths_that_do_not_exist(weekly_fit, tmp_path):
    with pytest.raises(FileNotFoundError, match="create the folder"):
        weekly_fit.save(tmp_path / "new" / "fit.nc")
    with pytest.raises(FileNotFoundError):
        bp.load(tmp_path / "fit.nc")


def test_files_that_are_not_usable_fits(tmp_path):
    path = tmp_path / "fit.nc"
    path.write_bytes(FORMAT_1.read_bytes()[:20_000])
    with pytest.raises(bp.DataError, match="damaged"):
        bp.load(path)
    xr.Dataset({"x": 1}).to_netcdf(path, engine="h5netcdf")
    with pytest.raises(bp.DataError, match="not a bayesplank fit"):
        bp.load(path)
    shutil.copy(FORMAT_1, path)
    with h5py.File(path, "r+") as file:
        file.attrs["bayesplank_format"] = 99
    with pytest.raises(bp.DataError, match=r"format 99.*Upgrade"):
        bp.load(path)


def test_a_small_file_that_unpacks_to_gigabytes_is_refused(tmp_path):
    path = shutil.copy(FORMAT_1, tmp_path / "fit.nc")
    with h5netcdf.File(path, "a") as file:
        group = file.create_group("hollow")
        group.dimensions = {"n": 10**10}
        group.create_variable("x", ("n",), float, chunks=(1000,))
    with pytest.raises(bp.DataError, match="unpacks to 80 GB"):
        bp.load(path)


def test_data_that_no_longer_give_the_saved_likelihood_are_noticed(tmp_path):
    path = shutil.copy(FORMAT_1, tmp_path / "fit.nc")
    with h5py.File(path, "r+") as file:
        file["bayesplank_table/column_2"][0] = 6
    with pytest.warns(bp.FitWarning, match="altered"):
        assert "altered" in bp.load(path).warnings[-1]

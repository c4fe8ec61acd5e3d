import base64
import io
from html.parser import HTMLParser

import matplotlib.image
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import bayesplank as bp
from bayesplank._text import number
from tests.support import ROOT, quietly

NAME = '=chl <script>alert("x")</script> $\\frac{a$ é & {{ 7*7 }}'


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.text = set(), {}, ""
        self.feed(path.read_text("utf-8"))

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        given = dict(attrs)
        if address := given.get("src") or given.get("href"):
            assert address.startswith("data:")
            self.links[given.get("download", tag)] = io.BytesIO(
                base64.b64decode(address.split(",")[1])
            )

    def handle_data(self, data):
        self.text += data


def test_a_report_is_whole_and_users_text_stays_text(tmp_path):
    stocks = np.random.default_rng(1).gamma(4, 0.3, 80)
    table = pd.DataFrame({NAME: stocks, "<i>site": ["<b>in</b>", "@out $x$"] * 40})
    fit = quietly(bp.GammaStock(table, observed=NAME, by="<i>site").fit, seed=7, progress=False)
    fit.report(tmp_path / "report.html")
    page = Page(tmp_path / "report.html")
    assert not page.tags & {"script", "i", "b", "link"}
    assert not plt.get_fignums()
    for words in (
        NAME,
        "K[<b>in</b>]",
        "Seed 7",
        "LogNormal(",
        "Ratios between groups",
        "80 observations",
        "pymc ",
    ):
        assert words in page.text
    row = fit.compare().iloc[0]
    assert f"{number(row['posterior_lower'])} to {number(row['posterior_upper'])}" in page.text
    assert matplotlib.image.imread(page.links["img"]).std() > 0
    data = pd.read_csv(page.links["data.csv"])
    assert data[f"'{NAME}"].tolist() == pytest.approx(stocks, rel=1e-13)
    assert data["<i>site"][1] == "'@out $x$"


def test_the_headline_follows_the_worst_verdict_and_the_versions_are_the_fits(
    tmp_path, monkeypatch
):
    monkeypatch.setattr(bp.Fit, "plot", lambda fit: plt.figure())
    fit = bp.load(ROOT / "tests" / "saved" / "format_1_binned_growth.nc")
    object.__setattr__(fit, "_warnings", ())
    fit._versions["pymc"] = "5.0.123"
    fit.save(tmp_path / "again.nc")
    fit = bp.load(tmp_path / "again.nc")
    for verdict, words in (
        ("agree", "methods agree"),
        ("few data", "need care"),
        ("model doubtful", "should not be reported"),
    ):
        fit._comparison["verdict"] = ["agree"] * (len(fit._comparison) - 1) + [verdict]
        fit.report(tmp_path / "report.html")
        assert words in Page(tmp_path / "report.html").text
    assert "PyMC 5.0.123" in Page(tmp_path / "report.html").text


def test_a_failed_report_leaves_the_old_one(weekly_fit, tmp_path, monkeypatch):
    (tmp_path / "report.html").write_text("old")
    monkeypatch.setattr(bp.Fit, "plot", lambda fit: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        weekly_fit.report(tmp_path / "report.html")
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [
        ("report.html", "old")
    ]

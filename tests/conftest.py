import matplotlib
import matplotlib.pyplot as plt
import pytest

from tests.support import weekly_model

matplotlib.use("agg")


@pytest.fixture(scope="session")
def weekly_fit():
    return weekly_model().fit(seed=1, progress=False)


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


def pytest_collection_modifyitems(items):
    """The manual takes longest. Starting with it keeps both workers busy to the end."""
    items.sort(key=lambda item: item.path.name != "test_package.py")

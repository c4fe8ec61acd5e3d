import pytest

from bayesplank._inference.external import density


@pytest.fixture
def interpreted(monkeypatch):
    """For a small model that is only maximised, compiling takes longer than it saves."""
    monkeypatch.setattr(density, "MODE", density.TIDIED)

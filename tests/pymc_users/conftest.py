import pytest

from bayesplank._inference.external import compiled


@pytest.fixture
def interpreted(monkeypatch):
    """For a small model that is only maximised, compiling takes longer than it saves."""
    monkeypatch.setattr(compiled, "MODE", compiled.TIDIED)

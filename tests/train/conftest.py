import pytest


@pytest.fixture
def undrawn(monkeypatch):
    """Figures are made but saved as empty files, since drawing a report's takes a second."""
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda *_, **__: None)

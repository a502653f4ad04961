import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def private_home(tmp_path, monkeypatch):
    """No test can reach the user's own node."""
    monkeypatch.setenv("MSNET_HOME", str(tmp_path / "home"))
    monkeypatch.delenv("MSNET_NODE", raising=False)

import logging

import pytest
from hypothesis import settings

from msnet.errors import MsnetError
from msnet.measure.lab import tool
from tests.rig.lacking import lacking
from tests.rig.nodes import VirtualStudio

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if "needs" in item.fixturenames:
            item.add_marker("starts_programs")
        if "jack" in item.name or {"jack", "any_jack"} & {*item.fixturenames}:
            item.add_marker(pytest.mark.xdist_group("jack"))  # its servers are machine-wide


@pytest.fixture(autouse=True)
def private_home(tmp_path, monkeypatch):
    """No test can reach the user's own node."""
    monkeypatch.setenv("MSNET_HOME", str(tmp_path / "home"))
    monkeypatch.delenv("MSNET_NODE", raising=False)


@pytest.fixture(scope="session")
def needs():
    def check(*programs):
        for program in programs:
            try:
                tool(program)
            except MsnetError:
                lacking(f"{program} is not installed")

    return check


@pytest.fixture
def midicsv(needs):
    needs("midicsv")


@pytest.fixture
def studio(tmp_path, caplog):
    """Whole nodes in virtual time. None may have failed by the end."""
    studio = VirtualStudio(tmp_path)
    yield studio
    assert studio.failures() == []
    assert [r for r in caplog.get_records("call") if r.levelno >= logging.ERROR] == []


@pytest.fixture
def a(studio):
    """The host a, in a studio with b."""
    return studio.start("ab")[0]


@pytest.fixture(params=["a:synth", "b:synth"])
def synth_address(request):
    return request.param

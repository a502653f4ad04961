import logging

import pytest

from tests.rig.nodes import VirtualStudio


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

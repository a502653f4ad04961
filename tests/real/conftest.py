import os

import pytest

from msnet.errors import MsnetError
from msnet.measure.lab import Lab, tool
from tests.rig.jack import Jack
from tests.rig.studio import Studio


@pytest.fixture(scope="session")
def needs():
    """Skips a test whose program is missing. In CI that is a failure."""

    def check(*programs):
        for program in programs:
            try:
                tool(program)
            except MsnetError:
                (pytest.fail if os.environ.get("CI") else pytest.skip)(
                    f"{program} is not installed"
                )

    return check


@pytest.fixture(scope="session")
def namespaces(needs):
    needs("ip", "nft")
    try:
        with Lab():
            pass
    except MsnetError as error:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(str(error))


@pytest.fixture
def studio(namespaces, tmp_path):
    with Studio(tmp_path) as studio:
        yield studio
    for machine in studio.machines:
        assert not machine.log.exists() or "Traceback" not in machine.log.read_text()


@pytest.fixture
def jack(studio, needs):
    needs("jackd")
    return Jack(studio)


@pytest.fixture
def music():
    from tests.rig.studio import MUSIC

    if len(MUSIC) != 41:
        missing = "planetblupi-music-midi and openttd-openmsx are not installed"
        (pytest.fail if os.environ.get("CI") else pytest.skip)(missing)
    return MUSIC

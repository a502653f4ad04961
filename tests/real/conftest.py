import compileall

import pytest

from msnet.errors import MsnetError
from msnet.measure.lab import IsolatedTestNetwork
from tests.rig import release
from tests.rig.jack import Jack, library_folder
from tests.rig.lacking import lacking
from tests.rig.release import REPOSITORY
from tests.rig.studio import MUSIC, Studio


@pytest.fixture(scope="session")
def namespaces(needs):
    needs("ip", "nft")
    try:
        with IsolatedTestNetwork():
            pass
    except MsnetError as error:
        lacking(str(error))


@pytest.fixture(scope="session")
def compiled():
    """Where Python is told to write no bytecode, each process would spend a second compiling."""
    for folder in ("msnet", "protocol", "netdriver", "simulator"):
        compileall.compile_dir(REPOSITORY / folder, quiet=1)


@pytest.fixture
def studio(namespaces, compiled, tmp_path):
    with Studio(tmp_path) as studio:
        yield studio
    for machine in studio.machines:
        assert not machine.log.exists() or "Traceback" not in machine.log.read_text()


@pytest.fixture
def jack(studio, needs):
    needs("jackd")
    return Jack(studio)


@pytest.fixture(params=["jack1", "jack2", "pipewire"])
def any_jack(studio, needs, request):
    needs("jackd")
    if request.param != "jack2" and not library_folder(request.param):
        lacking(f"{request.param} is not installed")
    return Jack(studio, kind=request.param)


@pytest.fixture
def music():
    if len(MUSIC) != 41:
        missing = "planetblupi-music-midi and openttd-openmsx are not installed"
        lacking(missing)
    return MUSIC


@pytest.fixture(scope="session", params=release.COMMITS)
def released(request):
    """Each release's version, and the command that runs it."""
    try:
        return request.param, release.program(request.param)
    except release.NoHistory as error:
        lacking(str(error))

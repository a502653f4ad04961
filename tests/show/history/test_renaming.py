"""`host rename` is whole or nothing, whichever host is killed."""

import asyncio

import pytest

from msnet import MS, SECOND
from msnet.control.requests.hosts import RenameHostRequest
from msnet.node.local_nodes import NodeStateFolders
from msnet.system.home import ConfigAndStatePaths
from msnet.testing import network
from tests.rig import nodes


@pytest.fixture
def studio(tmp_path, monkeypatch):
    """Virtual nodes of one machine, each of which says in `folders` if it would restart."""
    home, make_computer = ConfigAndStatePaths(tmp_path), network.virtual_computer
    (root := home.folder_of("a").parent).mkdir(parents=True)
    studio = nodes.VirtualStudio(root)
    studio.folders = {}

    def computer(loop, switch, name, *rest):
        folders = studio.folders[name] = NodeStateFolders(home, asyncio.Event(), asyncio.Event())
        folders.orphans = lambda own: ["a"] if own == "z" else []
        return make_computer(loop, switch, name, *rest)._replace(local_nodes=folders)

    monkeypatch.setattr(network, "virtual_computer", computer)
    return studio


@pytest.mark.parametrize("after_ms", [*range(0, 48, 4), 290])
@pytest.mark.parametrize("victim", "ab")
def test_a_rename_goes_on_or_is_withdrawn(studio, victim, after_ms):
    _, b = studio.start("ab")
    b.connect("keys", "a:synth")
    b.save("One")
    before, earlier = b.document(), b.history()
    b.begin(RenameHostRequest("a", "z")).add_done_callback(lambda task: task.exception())
    studio.run(after_ms * MS)
    studio.hosts[victim].kill()
    studio.hosts[victim].start()
    studio.run(12 * SECOND)
    if b.history() == earlier:
        is_planned = (studio.hosts["a"].folder / "renaming.json").exists()
        assert (b.document(), is_planned) == (before, False)
    else:
        assert (b.patch(), studio.folders["a"].renaming) == (["b:keys -> z:synth"], ("a", "z"))


def test_taking_over_an_earlier_name_goes_on_after_a_crash(studio):
    (a,) = studio.start("a")
    a.component("transpose", "up")
    a.stop()
    (z,) = studio.start("z")
    z.ask(RenameHostRequest("a", "z"))
    z.kill()
    z.start()
    assert (studio.folders["z"].renaming, (a.folder / "state.json").exists()) == (("a", "z"), True)

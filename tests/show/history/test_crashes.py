"""A node is killed at each write of a change that spans hosts, and of its undo."""

import asyncio
import itertools
import re

import pytest

from msnet import SECOND
from msnet.control.requests.files import RemoveFileRequest, WriteFileChunkRequest
from msnet.control.requests.hosts import ForgetHostRequest
from msnet.control.requests.patching import (
    ChangeClientFolderRequest,
    ConnectRequest,
    EditStudioConnectionsRequest,
    MoveToFolderRequest,
)
from msnet.model.directory import PatchConnection
from msnet.show.history.requests import UndoRequest
from msnet.show.scenes.requests import GoToSceneRequest, SaveSceneRequest
from tests.rig.midi_files import END, NOTE, smf
from tests.rig.nodes import VirtualStudio

OLD_SONG, NEW_SONG = smf(NOTE + END), smf(NOTE * 2 + END)
CHANGES = {
    "patch": EditStudioConnectionsRequest(
        [PatchConnection(f"{host}:x", "c:y") for host in "abc"], [("a:keys", "b:synth")]
    ),
    "move": MoveToFolderRequest("b:fx", "b:rack/"),
    "forget": ForgetHostRequest("gone"),
    "save": SaveSceneRequest("One"),
    "go": GoToSceneRequest("One"),
    "put": WriteFileChunkRequest("x.mid", 2, len(NEW_SONG), 0, NEW_SONG, force=True),
    "remove": RemoveFileRequest("x.mid"),
}


def prepared(folder):
    folder.mkdir()
    studio = VirtualStudio(folder)
    a, _, _ = studio.start("abc")
    studio.patched()
    a.ask(ConnectRequest("c:x", "gone:y", is_literal=True))
    a.save("One")
    a.ask(ConnectRequest("b:x", "gone:y", is_literal=True))
    a.component("transpose", "b:fx")
    a.connect("keys", "b:fx")
    a.ask(ChangeClientFolderRequest("add", "b:rack"))
    a.ask(WriteFileChunkRequest("x.mid", 1, len(OLD_SONG), 0, OLD_SONG))
    studio.run(2 * SECOND)
    return studio, a


def everything(host):
    return host.document(), [path.read_bytes() for path in (host.folder / "midi").glob("*.mid")]


def without_chance(found):
    return re.sub('identifier = ".*"', "", found[0]), found[1]


def kill_at_write(studio, victim, number, request):
    """Kill a host just before or after one of its writes. Return whether it came to that one."""
    host, moments = studio.hosts[victim], itertools.count()
    write = host.disk.write

    async def die_if_due():
        if next(moments) == number:
            host.kill()
            await asyncio.Event().wait()

    async def write_or_die(*arguments):
        await die_if_due()
        await write(*arguments)
        await die_if_due()

    host.disk.write = write_or_die
    asking = studio.hosts["a"].begin(request)
    asking.add_done_callback(lambda task: task.exception())
    studio.run(8 * SECOND)
    host.disk.write = write
    if was_killed := host.loop.is_killed:
        host.start()
        studio.run(8 * SECOND)
    return was_killed


@pytest.mark.parametrize("victim", "abc")
@pytest.mark.parametrize("name", CHANGES)
def test_a_change_and_its_entry_are_both_there_or_neither(tmp_path, name, victim):
    _, a = prepared(tmp_path / "undisturbed")
    a.ask(CHANGES[name])
    whole = without_chance(everything(a))
    for number in itertools.count():
        studio, a = prepared(tmp_path / str(number))
        before, earlier = everything(a), a.history()
        was_killed = kill_at_write(studio, victim, number, CHANGES[name])
        new = a.history()[: len(a.history()) - len(earlier)]
        assert without_chance(everything(a)) == (whole if new else without_chance(before)), number
        for _ in new:
            studio.hosts["c"].undo()
        assert (everything(a), studio.failures()) == (before, []), number
        if not was_killed:
            assert len(new) == 1
            return


@pytest.mark.parametrize("victim", "abc")
@pytest.mark.parametrize("name", CHANGES)
def test_an_undo_ends_whole_or_not_at_all(tmp_path, name, victim):
    for number in itertools.count():
        studio, a = prepared(tmp_path / str(number))
        before = everything(a)
        a.ask(CHANGES[name])
        studio.run(2 * SECOND)
        after = everything(a)
        was_killed = kill_at_write(studio, victim, number, UndoRequest())
        is_undone = a.history()[0].endswith("*")
        assert (everything(a), studio.failures()) == (before if is_undone else after, []), number
        if not was_killed:
            assert is_undone
            return

"""A node is killed at each write of a change that spans hosts, and of its undo."""

import asyncio
import itertools
import re

import pytest
from msgspec.structs import replace

from msnet import SECOND, MsnetError
from msnet.control.requests.files import RemoveFileRequest, WriteFileChunkRequest
from msnet.control.requests.hosts import ForgetHostRequest
from msnet.control.requests.patching import (
    ChangeClientFolderRequest,
    ConnectRequest,
    EditStudioConnectionsRequest,
    MoveToFolderRequest,
)
from msnet.model.directory import PatchConnection
from msnet.show.history.requests import AnnounceSummariesRequest, ListHistoryRequest, UndoRequest
from msnet.show.scenes.requests import GoToSceneRequest, ReplaceClientRequest, SaveSceneRequest
from msnet.system import files
from tests.rig.midi_files import END, NOTE, smf
from tests.rig.nodes import VirtualStudio

OLD_SONG, NEW_SONG = smf(NOTE + END), smf(NOTE * 2 + END)
CHANGES = {
    "patch": EditStudioConnectionsRequest(
        [PatchConnection(f"{host}:x", "c:y") for host in "abc"], [("a:keys", "b:synth")]
    ),
    "move": MoveToFolderRequest("b:fx", "b:rack/"),
    "forget": ForgetHostRequest("gone"),
    "replace": ReplaceClientRequest("a:keys", "c:loan"),
    "save": SaveSceneRequest("One"),
    "go": GoToSceneRequest("Two"),
    "put": WriteFileChunkRequest("x.mid", 2, len(NEW_SONG), 0, NEW_SONG, force=True),
    "remove": RemoveFileRequest("x.mid"),
}


def prepared(folder):
    folder.mkdir()
    studio = VirtualStudio(folder)
    a, _, _ = studio.start("abc")
    studio.patched()
    a.ask(ConnectRequest("c:x", "gone:y", is_literal=True))
    a.save("Two")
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


PATCH = EditStudioConnectionsRequest([PatchConnection(f"{host}:x", "c:y") for host in "bc"], [])


def test_what_a_dead_host_left_unfinished_goes_at_once_and_can_be_done_again(studio):
    a, b, _ = studio.start("abc")
    a.begin(PATCH)
    while not b.node.store.state.connections:
        studio.run(100)
    a.kill()
    studio.run(8 * SECOND)
    assert (b.patch(), b.history()) == ([], [])
    b.ask(PATCH)
    a.start()
    studio.run(10 * SECOND)
    assert (len(b.patch()), len(a.history())) == (2, 1)


def test_a_host_whose_disk_was_full_finishes_an_undo_later(studio):
    a, b, c = studio.start("abc")
    a.ask(PATCH)
    a.begin(UndoRequest())
    while b.node.store.state.connections:
        studio.run(100)
    a.kill()
    c.disk.is_full = True
    studio.run(10 * SECOND)
    c.disk.is_full = False
    studio.run(30 * SECOND)
    assert b.patch() == []


def test_a_crash_between_the_two_renames_of_a_file_is_mended(studio, a, monkeypatch):
    a.ask(WriteFileChunkRequest("x.mid", 1, len(OLD_SONG), 0, OLD_SONG))
    rename = files.rename_over

    def die_before_placing(path, target):
        a.kill() if target.name == "x.mid" else rename(path, target)

    with monkeypatch.context() as patched:
        patched.setattr(files, "rename_over", die_before_placing)
        a.begin(CHANGES["put"])
        studio.run(SECOND)
    assert everything(a.start())[1] == [NEW_SONG]
    a.undo()
    assert everything(a)[1] == [OLD_SONG]


def test_a_damaged_record_in_the_state_does_not_stop_the_node(a):
    a.ask(CHANGES["put"])
    a.kill()
    (path := a.folder / "state.json").write_text(path.read_text().replace("mtime_ns", "mtime"))
    with pytest.raises(MsnetError, match="the history of a is damaged"):
        a.start().undo()


def test_an_absurd_order_from_another_host_harms_no_later_change(studio, a):
    b = studio.hosts["b"]
    b.connect("x", "y")
    absurd = replace(next(b.node.history.keeper.history.summaries()), order=2**62)
    b.ask(AnnounceSummariesRequest("b", [absurd], {}), "a")
    a.connect("x", "z")
    a.stop()
    assert a.start().ask(ListHistoryRequest()).notes == []
    assert b.history()[0] == "connected a:x -> a:z"

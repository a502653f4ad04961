"""Changes that are undone or redone after other changes, or while the show goes on."""

import pytest

from msnet import MS, SECOND, MsnetError
from msnet.control.requests.components import StopComponentRequest
from msnet.control.requests.files import ListFilesRequest, RemoveFileRequest, WriteFileChunkRequest
from msnet.control.requests.patching import (
    ChangeClientFolderRequest,
    ConnectRequest,
    MoveToFolderRequest,
)
from msnet.midifiles import earlier
from msnet.model.history import ChangeLabel
from msnet.show.history.requests import ListHistoryRequest, UndoRequest
from msnet.studio import combining
from tests.rig.midi_files import END, NOTE, smf
from tests.rig.nodes import VirtualNodeSocket

SONG = smf(NOTE + END)


def latest(host):
    return host.ask(ListHistoryRequest(1)).entries[0].id


def restart_fx(a):
    a.ask(StopComponentRequest("fx"))
    a.component("transpose", "fx", semitones=12)


@pytest.mark.parametrize("later", [restart_fx, lambda a: a.ask(MoveToFolderRequest("fx", "rack/"))])
def test_a_setting_is_not_undone_once_its_component_has_gone(a, later):
    a.ask(ChangeClientFolderRequest("add", "rack"))
    a.component("transpose", "fx")
    a.settings("fx", semitones=5)
    setting = latest(a)
    later(a)
    with pytest.raises(MsnetError, match="depends on it"):
        a.undo(setting)


def test_a_setting_is_not_redone_before_its_component(a):
    a.component("transpose", "fx")
    a.settings("fx", semitones=5)
    setting, _ = a.undo().id, a.undo()
    with pytest.raises(MsnetError, match="a:fx is not running"):
        a.redo(setting)


def test_of_two_changes_in_each_others_place_only_one_is_redone(a):
    ids = []
    for delay in (1, 2):
        a.connect("x", "y", delay_ms=delay)
        ids.append(a.undo().id)
    a.redo(ids[0])
    with pytest.raises(MsnetError, match="would overwrite"):
        a.redo(ids[1])


def test_what_is_inside_a_moved_folder_depends_on_the_move(studio, a):
    for name in ("f", "g"):
        a.ask(ChangeClientFolderRequest("add", name))
    a.ask(MoveToFolderRequest(studio.plug("a:keys").address, "f/"))
    a.ask(MoveToFolderRequest("f", "g/"))
    move = latest(a)
    a.connect("g/f/keys", "g/f/keys")
    with pytest.raises(MsnetError, match="depends on it"):
        a.undo(move)


def test_no_connection_comes_back_to_where_a_client_was(studio, a):
    studio.patched()
    a.ask(ChangeClientFolderRequest("add", "b:rack"))
    a.disconnect("keys", "b:synth")
    removal = latest(a)
    a.ask(MoveToFolderRequest("b:synth", "b:rack/"))
    with pytest.raises(MsnetError, match="moved b:synth"):
        a.undo(removal)


def test_nothing_is_removed_that_an_absent_host_may_use(studio, a):
    a.component("transpose", "fx")
    start = latest(a)
    a.connect("b:keys", "a:fx")
    studio.hosts["b"].stop()
    studio.run(SECOND)
    with pytest.raises(MsnetError, match="needs b, which is absent"):
        a.undo(start)


@pytest.mark.parametrize("lag_ms", range(12))
def test_a_change_that_is_made_during_an_undo_stays(studio, a, lag_ms):
    a.connect("b:x", "b:y", delay_ms=1)
    undoing = a.begin(UndoRequest(latest(a)))
    studio.run(lag_ms * MS)
    studio.hosts["b"].ask(ConnectRequest("x", "y", delay_us=7 * MS))
    studio.run(4 * SECOND)
    undoing.exception()
    assert [each.delay_ms for each in a.connections()] == [7]


@pytest.mark.parametrize("lag_ms", range(0, 32, 4))
def test_a_scene_that_is_called_during_an_undo_keeps_its_settings(studio, a, lag_ms):
    a.disk.seconds_to_write = 0.01
    a.component("echo", "fx", repeats=7)
    a.save("Two")
    a.settings("fx", repeats=2)
    a.save("One")
    a.settings("fx", delay_ms=77)
    undoing = a.begin(UndoRequest(latest(a)))
    studio.run(lag_ms * MS)
    a.go("Two")
    studio.run(SECOND)
    undoing.exception()
    a.kill()
    assert a.start().settings("fx")["repeats"] == 7


def test_patching_that_was_for_another_scene_is_undone_unheard(studio, a):
    keys, synth = studio.patched()
    a.component("transpose", "fx")
    a.save("One")
    a.save("Two")
    a.connect("keys", "b:synth", channels=[1])
    a.connect("keys", "fx")
    a.disconnect("keys", "fx")
    a.settings("fx", semitones=3)
    a.save("Two")
    a.go("One")
    playing = a.connections(), a.settings("fx")
    for is_redo in [False] * 5 + [True] * 4:
        notes = a.ask(UndoRequest(is_redo=is_redo)).notes
        assert (a.connections(), a.settings("fx")) == playing
    keys.play("90 3c 40", wait=SECOND)
    assert (synth.hex, "another scene has been called" in notes[0]) == ("90 3c 40", True)


def test_a_connection_is_undone_though_it_was_saved_in_a_new_scene(a):
    a.connect("x", "y")
    connecting = latest(a)
    a.save("One")
    a.undo(connecting)
    assert a.patch() == []


def test_a_setting_from_a_scene_is_no_hand_patching(a):
    a.save("One")
    a.component("transpose", "up", semitones=5)
    a.save("Two")
    a.settings("up", semitones=7)
    a.save("Three")
    before = a.history()
    assert ([a.go(number).notes for number in "12312"], a.history()) == ([[]] * 5, before)


def test_a_scene_that_both_sides_saved_while_stopped_is_an_entry(studio, band):
    a, b, c, _ = band
    c.stop()
    a.connect("keys", "x")
    a.save("Ballad")
    a.stop()
    b.stop()
    c.start().connect("keys", "y")
    c.save("Ballad")
    studio.run(5 * SECOND)
    a.start()
    b.start()
    studio.run(10 * SECOND)
    assert len(a.scenes()) == 5
    assert a.undo().what.startswith("took in the show of")
    assert len(a.scenes()) == 4


def test_an_undo_starts_no_player_inside_a_bundle(studio, a):
    synth = studio.plug("a:synth")
    a.ask(ChangeClientFolderRequest("add", "rack"))
    a.ask(WriteFileChunkRequest("x.mid", 1, len(SONG), 0, SONG))
    a.component("player", "rack/tape", file="x.mid", autostart=True, loop=True)
    a.connect("rack/tape", "rack/")
    combining.bundle(VirtualNodeSocket(a, ChangeLabel()), "rack", "box", True)
    a.connect("box", "synth")
    studio.run(SECOND)
    a.ask(StopComponentRequest("box"))
    assert synth.take()
    a.undo()
    studio.run(SECOND)
    assert synth.hex == ""


def test_a_removed_take_comes_back_once_its_name_is_free_again(a):
    a.ask(WriteFileChunkRequest("take-1.mid", 1, len(SONG), 0, SONG))
    a.ask(RemoveFileRequest("take-1.mid"))
    removal, take = latest(a), a.folder / "midi/take-1.mid"
    take.write_bytes(smf(END))
    with pytest.raises(MsnetError, match="Remove that first"):
        a.undo()
    a.ask(RemoveFileRequest("take-1.mid"))
    a.undo(removal)
    assert take.read_bytes() == SONG


def test_two_files_are_put_at_once_on_a_disk_with_no_room_for_earlier_ones(studio, a, monkeypatch):
    monkeypatch.setattr(earlier, "MIN_FREE_BYTES", 2**60)
    for number in (1, 2):
        a.begin(WriteFileChunkRequest(f"{number}.mid", number, len(SONG), 0, SONG))
        studio.run(MS)
    studio.run(SECOND)
    assert [each.name for each in a.ask(ListFilesRequest())] == ["1.mid", "2.mid"]

"""Every change has a sentence, and can be taken back from any host."""

import pytest

from msnet import MS, SECOND, MsnetError
from msnet.control.requests.components import StopComponentRequest
from msnet.control.requests.drivers import ChangePortMapRequest, DeviceSettingsRequest
from msnet.control.requests.files import RemoveFileRequest, WriteFileChunkRequest
from msnet.control.requests.hosts import ForgetHostRequest
from msnet.control.requests.patching import (
    ChangeClientFolderRequest,
    ConnectRequest,
    DisconnectRequest,
    EditStudioConnectionsRequest,
    MoveToFolderRequest,
)
from msnet.log.reading import LogReader
from msnet.log.ring import LogFileRing
from msnet.midifiles import folder
from msnet.model.directory import PatchConnection
from msnet.show.failover.requests import RemoveSpareSourceRequest, SwitchToSpareRequest
from msnet.show.history import table
from msnet.show.history.requests import ListHistoryRequest, UndoRequest
from msnet.show.scenes.requests import (
    ListScenesRequest,
    RemoveSceneRequest,
    RenameSceneRequest,
    ReorderSceneRequest,
)
from msnet_protocol.units import NEVER
from tests.rig.midi_files import END, NOTE, smf
from tests.rig.nodes import VirtualHost


def ids(host):
    return [entry.id for entry in host.ask(ListHistoryRequest()).entries]


def is_changed(host):
    return host.ask(ListScenesRequest()).changed


@pytest.mark.parametrize(
    ("change", "sentence"),
    [
        (ConnectRequest("keys", "b:fx"), "connected a:keys -> b:fx"),
        (
            ConnectRequest("keys", "b:synth", delay_us=9000),
            "changed the options of a:keys -> b:synth (delay 9 ms)",
        ),
        (DisconnectRequest("keys", "b:synth"), "disconnected a:keys -> b:synth"),
        (StopComponentRequest("b:fx"), "stopped the transpose b:fx"),
        (ChangeClientFolderRequest("add", "c:new"), "added the folder c:new"),
        (MoveToFolderRequest("b:fx", "b:rack/"), "moved b:fx to b:rack/fx"),
        (RemoveSceneRequest("Ballad"), 'removed scene "Ballad"'),
        (RenameSceneRequest("Ballad", "Slow"), 'renamed scene "Ballad" to "Slow"'),
        (ReorderSceneRequest("Encore", 1), 'moved scene "Encore" to place 1'),
        (ChangePortMapRequest(1, "keys", [True], True), "mapped the port 1 from keys"),
        (
            DeviceSettingsRequest("b:synth", {"surface": "on"}),
            "set surface of b:synth to on",
        ),
        (
            EditStudioConnectionsRequest([PatchConnection(f"{h}:x", "c:y") for h in "abc"], []),
            "connected a:x -> c:y (also 2 connections added)",
        ),
    ],
)
def test_a_change_has_one_sentence_everywhere_and_another_host_undoes_it(band, change, sentence):
    a, b, c, synth = band
    a.component("transpose", "b:fx")
    a.ask(ChangeClientFolderRequest("add", "b:rack"))
    before, earlier = a.document(), a.history()
    a.ask(change)
    after = a.document()
    assert a.history() == b.history() == c.history() == [sentence, *earlier]
    assert (c.undo().host, a.document(), b.history()[0]) == ("a", before, sentence + "*")
    assert (b.redo().what, a.document(), synth.hex) == (sentence, after, "")


def test_a_save_over_the_wrong_scene_is_described_and_taken_back(band):
    a, b, _, synth = band
    a.disconnect("keys", "b:synth")
    a.connect("keys", "x")
    a.connect("keys", "y")
    before = a.document()
    b.save("Ballad")
    assert a.history()[0] == 'saved over scene "Ballad" (2 connections added, 1 removed)'
    a.undo()
    assert (a.document(), a.scenes()[0], synth.hex) == (before, "Overture*", "")


def test_with_nothing_to_undo_or_redo_it_says_so(a):
    for attempt, text in [(a.undo, "nothing to undo"), (a.redo, "nothing to redo")]:
        with pytest.raises(MsnetError, match=text):
            attempt()
    a.connect("x", "y")
    with pytest.raises(MsnetError, match='no change "xyz"'):
        a.undo("xyz")
    with pytest.raises(MsnetError, match="is not undone"):
        a.redo(ids(a)[0])
    with pytest.raises(MsnetError, match="is undone already"):
        a.undo(a.undo().id.upper()[:4])


def test_playing_is_no_change(studio, band):
    a, b, _, _ = band
    a.component("clock", "b:clock")
    a.connect("keys", "b:clock", always=True)
    a.spare("c:spare", "keys")
    studio.plug("c:spare")
    before = a.history()
    a.instruments[0].play("fc", wait=SECOND)
    b.go("next")
    a.ask(SwitchToSpareRequest("c:spare"))
    a.connect("keys", "b:clock", always=True)
    a.open("program")
    assert (a.settings("b:clock")["running"], a.history()) == (False, before)


def test_an_earlier_change_is_undone_alone(a):
    a.component("echo", "fx")
    a.settings("fx", repeats=5)
    a.settings("fx", delay_ms=77)
    before = a.settings("fx")
    assert a.undo(ids(a)[1]).what == "set repeats of a:fx to 5 (it was 3)"
    assert a.settings("fx") == before | {"repeats": 3}


@pytest.mark.parametrize(
    "build_on_it",
    [
        lambda a: a.connect("keys", "b:fx"),
        lambda a: a.settings("b:fx", semitones=2),
        lambda a: a.ask(StopComponentRequest("b:fx")),
        lambda a: a.save("One"),
    ],
)
def test_an_undo_that_a_later_change_depends_on_names_it_and_changes_nothing(a, build_on_it):
    a.component("transpose", "b:fx")
    build_on_it(a)
    before, (later, start) = a.document(), ids(a)
    with pytest.raises(MsnetError, match=f"depends on it.*msnet undo {later}"):
        a.undo(start)
    assert a.document() == before


def test_a_redo_does_not_overwrite_a_later_change(a):
    a.connect("x", "y", delay_ms=1)
    a.undo()
    a.connect("x", "y", delay_ms=2)
    with pytest.raises(MsnetError, match="would overwrite"):
        a.redo()
    assert a.connections()[0].delay_ms == 2


def test_an_undo_that_needs_an_absent_host_names_it_even_after_a_restart(studio):
    a, b, c = studio.start("abc")
    c.ask(EditStudioConnectionsRequest([PatchConnection(f"{h}:x", "a:y") for h in "ab"], []))
    b.stop()
    studio.run(SECOND)
    c.kill()
    c.start()
    studio.meet()
    with pytest.raises(MsnetError, match="needs b, which is absent"):
        c.undo()
    assert a.patch() == ["a:x -> a:y"]
    b.start()
    studio.meet()
    c.undo()
    assert a.patch() == []


def test_a_host_that_comes_later_learns_of_the_changes_of_one_that_has_gone(studio, a):
    for number in range(120):
        a.connect("b:x", f"y{number}")
    studio.hosts["b"].stop()
    (c,) = studio.start("c")
    assert c.history() == a.history() and len(c.history()) == 120


def test_changes_are_in_order_though_the_clocks_are_hours_apart(studio):
    a = studio.hosts["a"] = VirtualHost(studio, "a", wall_clock_error=9 * 3600 * SECOND).start()
    (b,) = studio.start("b")
    for number, host in enumerate([a, b, a, b]):
        host.connect("x", f"y{number}")
    assert [a.undo().what[-2:] for _ in range(4)] == ["y3", "y2", "y1", "y0"]


@pytest.mark.parametrize("lag_ms", [0, 1, 3, 6, 10, 20])
def test_two_undos_at_once_never_take_back_the_same_change(studio, lag_ms):
    a, b, c = studio.start("abc")
    for name in "pq":
        a.ask(
            EditStudioConnectionsRequest([PatchConnection(f"{h}:x", f"a:{name}") for h in "bc"], [])
        )
    first = a.begin(UndoRequest())
    studio.run(lag_ms * MS)
    tasks = first, c.begin(UndoRequest())
    studio.run(5 * SECOND)
    undone = [task.result().entry.id for task in tasks if not task.exception()]
    assert sorted(undone) in ([ids(b)[0]], sorted(ids(b)))
    assert len(b.patch()) == 4 - 2 * len(undone)


@pytest.mark.parametrize("fills_after_ms", range(0, 40, 4))
def test_an_undo_is_whole_or_nothing_when_a_disk_fills(studio, fills_after_ms):
    a, _, c = studio.start("abc")
    a.ask(EditStudioConnectionsRequest([PatchConnection(f"{h}:x", "a:y") for h in "abc"], []))
    studio.run(SECOND)
    studio.world.at(studio.world.now + fills_after_ms * MS, setattr, c.disk, "is_full", True)
    undoing = a.begin(UndoRequest())
    studio.run(5 * SECOND)
    outcome = len(a.patch()), a.history()[0].endswith("*")
    assert outcome == ((3, False) if undoing.exception() else (0, True))


@pytest.mark.parametrize("calls", [1, 3])
def test_a_scene_call_that_discards_hand_patching_says_so_and_is_undone(studio, band, calls):
    a, b, c, synth = band
    a.component("transpose", "c:fx")
    a.connect("c:fx", "b:synth")
    a.save("Fifth")
    a.go("1")
    assert not is_changed(c)
    b.connect("b:synth", "keys")
    a.disconnect("keys", "b:synth")
    before = a.document()
    assert is_changed(a) and is_changed(c)
    assert "`msnet undo` brings it back" in c.go("Fifth").notes[-1]
    assert a.history()[0] == (
        'put hand patching aside for scene "Fifth" (2 connections added, 1 removed)'
    )
    after = a.document()
    assert [b.go(str(n)).notes for n in range(2, calls + 1)] == [[]] * (calls - 1)
    studio.run(SECOND)
    synth.take()
    b.undo()
    assert (a.document(), is_changed(b)) == (before, True)
    b.redo()
    studio.run(SECOND)
    assert (a.document(), is_changed(b), synth.hex) == (after, False, "")


def test_a_foot_switch_keeps_what_was_set_by_hand_too(studio, band):
    a, _, _, _ = band
    a.component("transpose", "c:fx")
    a.save("Ballad")
    a.save("Overture")
    pedal = studio.plug("b:pedal")
    a.trigger("b:pedal", next="control_change 80")
    a.settings("c:fx", semitones=7)
    pedal.play("b0 50 7f", wait=SECOND)
    assert (a.settings("c:fx")["semitones"], a.scenes()[1]) == (0, "Ballad*")
    assert a.undo().what == 'put hand patching aside for scene "Ballad" (1 setting changed)'
    assert (a.settings("c:fx")["semitones"], a.scenes()[0]) == (7, "Overture*")


def test_an_edit_is_undone_in_mid_show_without_leaving_the_scene(band):
    a, _, _, _ = band
    a.save("Fifth")
    a.go("Ballad")
    a.undo()
    assert a.scenes() == ["Overture", "Ballad*", "Harbour", "Encore"]


def test_opening_a_document_in_place_of_all_else_is_one_change(band):
    a, b, _, synth = band
    other = a.document().replace("Ballad", "Waltz").replace("a:keys", "c:keys")
    a.ask(ChangeClientFolderRequest("add", "b:rack"))
    a.component("echo", "b:rack/fx", repeats=7)
    a.trigger("keys", next="note_on 21")
    before, count = a.document(), len(a.history())
    assert b.open_document(other) == []
    after = a.document()
    assert len(a.history()) == count + 1
    a.undo()
    assert a.document() == before
    a.redo()
    assert (a.document(), synth.hex) == (after, "")


def test_an_undo_starts_no_player(studio, a):
    a.component("timecode", "code", autostart=True, running=True)
    synth = studio.plug("a:synth")
    a.connect("code", "synth")
    a.ask(StopComponentRequest("code"))
    synth.take()
    a.undo()
    studio.run(SECOND)
    assert (a.settings("code")["autostart"], synth.hex) == (True, "")


def test_linked_components_follow_an_undo_as_they_followed_the_change(studio, a):
    for name in ("one", "b:two"):
        a.component("transpose", name)
    a.connect("one", "b:two")
    a.settings("one", semitones=4)
    studio.run(SECOND)
    a.undo()
    studio.run(SECOND)
    assert a.settings("b:two")["semitones"] == 0


def test_a_move_is_undone_under_a_held_note(studio, a):
    keys, synth = studio.patched()
    a.ask(ChangeClientFolderRequest("add", "b:rack"))
    a.ask(MoveToFolderRequest("b:synth", "b:rack/"))
    keys.play("90 3c 40", wait=SECOND)
    a.undo()
    keys.play("80 3c 01, 90 3e 40, 80 3e 01", wait=SECOND)
    assert (a.patch(), synth.address, synth.sounding) == (["a:keys -> b:synth"], "b:synth", set())
    assert synth.hex.endswith("90 3e 40, 80 3e 01")


def test_a_spare_comes_back_in_its_turn(band):
    a, _, _, _ = band
    a.spare("b:first", "keys")
    a.spare("c:second", "keys")
    before = a.document()
    a.ask(RemoveSpareSourceRequest("b:first"))
    a.undo()
    assert a.document() == before


def test_forgetting_a_host_is_undone(studio, band):
    a, b, c, _ = band
    before = a.document()
    b.stop()
    studio.run(SECOND)
    a.ask(ForgetHostRequest("b"))
    assert c.undo().what == "forgot the host b (4 scenes changed, 1 connection removed)"
    assert "b" in c.node.store.state.known_hosts
    b.start()
    studio.meet()
    studio.run(3 * SECOND)
    assert a.document() == before


def test_what_a_returning_host_brings_is_one_change(studio, band):
    a, b, c, _ = band
    before = a.document()
    studio.part("ac", "bc")
    studio.run(10 * SECOND)
    c.ask(RemoveSceneRequest("Encore"))
    c.ask(RenameSceneRequest("Harbour", "Junk"))
    studio.part()
    studio.run(10 * SECOND)
    assert a.history()[0] == "took in the show of c (1 scene removed, 1 changed)"
    assert a.history() == b.history() == c.history() and len(a.history()) == 8
    b.stop()
    studio.run(SECOND)
    c.undo()
    b.start()
    studio.run(10 * SECOND)
    assert b.document() == before


def test_a_host_that_only_catches_up_makes_no_change(studio, band):
    a, _, c, _ = band
    c.stop()
    a.ask(RemoveSceneRequest("Encore"))
    before = a.history()
    c.start()
    studio.run(5 * SECOND)
    assert c.history() == before


def test_the_log_of_each_host_has_the_same_lines(studio, a):
    a.connect("b:x", "y")
    studio.run(SECOND)
    id = studio.hosts["b"].undo().id
    studio.run(SECOND)
    for host in studio.hosts.values():
        lines = LogReader("", LogFileRing(host.folder, "happenings").extract, range(NEVER)).lines()
        assert [line.summary for line in lines if id in line.summary] == [
            f"on a: connected b:x -> a:y  id {id}",
            f"undone on b: connected b:x -> a:y  id {id}",
        ]


def test_the_last_thousand_changes_are_kept_in_a_file_that_stops_growing(studio):
    (a,) = studio.start("a")
    a.component("echo", "fx")
    for number in range(3000):
        a.settings("fx", delay_ms=1 + number)
    studio.run(SECOND)
    a.kill()
    assert 1000 <= len(a.start().history()) <= 1100
    assert (a.folder / "history.jsonl").stat().st_size < 1_200_000
    for _ in range(1000):
        a.undo()
    assert a.settings("fx")["delay_ms"] == 2000


def test_the_oldest_changes_make_way_when_they_take_too_much_room(studio, a, monkeypatch):
    monkeypatch.setattr(table, "MAX_ITEM_BYTES", 1000)
    for number in range(20):
        a.connect("x", f"y{number}")
    studio.run(SECOND)
    assert 5 < len(a.node.history.keeper.history.changes) < 15
    assert a.undo().what == "connected a:x -> a:y19"


@pytest.mark.parametrize(
    "damage",
    [
        lambda text: b"",
        lambda text: text.replace(b'"summary"', b'"sumary"', 1),
        lambda text: text.replace(b'"version":1', b'"version":2'),
        lambda text: b"\0" * 99 + text[99:],
        lambda text: b"[" * 100_000,
    ],
)
def test_a_damaged_history_is_set_aside_and_named_and_the_patch_stays(studio, a, damage):
    a.connect("x", "y")
    a.stop()
    path = a.folder / "history.jsonl"
    path.write_bytes(damaged := damage(path.read_bytes()))
    a.start()
    studio.meet()
    assert "history.jsonl.1.bak" in a.ask(ListHistoryRequest()).notes[0]
    assert (a.patch(), (a.folder / "history.jsonl.1.bak").read_bytes()) == (["a:x -> a:y"], damaged)
    with pytest.raises(MsnetError, match="a no longer has its part"):
        a.undo()
    a.connect("x", "z")
    assert a.undo().what == "connected a:x -> a:z"


def test_a_line_that_a_crash_cut_short_loses_nothing(studio, a):
    a.connect("x", "y")
    studio.run(SECOND)
    a.connect("x", "z")
    a.kill()
    with (a.folder / "history.jsonl").open("ab") as file:
        file.write(b'{"summary":{"id":"12')
    a.start().connect("x", "w")
    a.stop()
    assert [a.start().undo().what[-1], a.undo().what[-1], a.undo().what[-1]] == ["w", "z", "y"]


def put(host, name, notes):
    content = smf(NOTE * notes + END)
    host.ask(WriteFileChunkRequest(name, 1, len(content), 0, content, force=True))
    return content


def test_earlier_files_make_way_in_the_quota_the_oldest_first(a, monkeypatch):
    monkeypatch.setattr(folder, "QUOTA_BYTES", 3 * len(smf(NOTE * 11 + END)))
    contents = [put(a, "x.mid", notes) for notes in (8, 9, 10, 11)]
    a.undo()
    a.undo()
    with pytest.raises(MsnetError, match="no longer kept"):
        a.undo()
    assert (a.folder / "midi/x.mid").read_bytes() == contents[1]


def test_an_undo_removes_no_file_that_a_player_has(a):
    put(a, "x.mid", 1)
    a.component("player", "tape", file="x.mid")
    with pytest.raises(MsnetError, match=r"a:tape plays x\.mid"):
        a.undo(ids(a)[1])


def test_removing_a_file_still_makes_room_on_a_full_disk(a):
    put(a, "x.mid", 1)
    a.disk.is_full = True
    assert "cannot be undone" in a.ask(RemoveFileRequest("x.mid"))[0]
    assert [path for path in (a.folder / "midi").rglob("*") if path.is_file()] == []
    assert a.history() == ["added the file a:x.mid"]

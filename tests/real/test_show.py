"""Scenes, spares and the log, on real processes."""

import json
import re
import shlex
import time
from datetime import UTC, datetime
from pathlib import Path

import mido
import pytest

from msnet import BlockingClient
from tests.rig.studio import until
from tests.rig.takeover import FAILURES, Takeover

PAGE = Path(__file__).parents[2] / "docs/live.md"


def test_the_page_on_playing_live_builds_its_set(studio, monkeypatch):
    stage = studio.machine("stage").start("--profile", "live")
    rack, main, backup = studio.start(["rack", "main", "backup"])
    studio.meet(*studio.machines)
    keys, pedal, piano, synth = (
        *map(stage.pipe, ["keys", "pedal"]),
        *map(rack.pipe, ["piano", "synth"]),
    )
    tracks = [main.pipe("tracks"), backup.pipe("tracks")]
    before, band, after = re.split("## Play with a band|## Check before", PAGE.read_text())

    def follow(text):
        for words in map(shlex.split, re.findall(r"^stage\$ msnet (.*)", text, re.MULTILINE)):
            done = stage.attempt(*words, cwd=studio.folder)
            faults = re.findall("fault: (?!the timer|with its jitter).*", done.stdout)  # if busy
            assert faults == [] if words[0] == "doctor" else done.returncode == 0, done

    follow(before + after)

    def hear(played, wanted):
        for instrument in (piano, synth):
            instrument.arrivals.clear()
        played()
        until(lambda: [", ".join(each.hex) for each in (piano, synth)] == wanted)

    def next_song():
        time.sleep(0.1)  # as a foot does: presses within 30 ms are one that bounced
        pedal.write("b0 50 7f b0 50 00")
        until(lambda: rack.call("scenes")["current"] == songs[0])
        songs.pop(0)
        keys.write("90 30 40 90 48 40")

    songs = ["Night Train", "Harbour", "Ballad", "Encore"]
    hear(next_song, ["90 48 40", "c1 21, 91 24 40"])
    hear(lambda: keys.write("80 30 40"), ["", "81 24 40"])
    hear(next_song, ["c0 04, 90 32 40, 90 4a 40", ""])
    hear(next_song, ["90 32 40, 90 4a 40", "c2 30, b2 5b 3c, 92 48 40"])
    hear(next_song, ["c0 00, 90 30 40, 90 48 40", "90 30 40, 90 48 40"])
    tracks[0].process.terminate()
    until(lambda: rack.call("spares")[0]["playing"] == "backup:tracks")
    hear(lambda: tracks[1].write("b9 07 01"), ["", "b9 07 01"])
    assert "backup:tracks is standing in" in rack.attempt("doctor").stdout
    happened = [(e["what"], e.get("scene") or e.get("cause")) for e in rack.msnet("log", "--json")]
    assert {("scene", "Encore"), ("takeover", "main:tracks has gone")} <= {*happened}

    keys2, pedal2 = map(stage.pipe, ["keys2", "pedal2"])
    organ, loan, second_piano = *map(rack.pipe, ["organ", "loan"]), backup.pipe("piano")
    (studio.folder / "loan.csv").write_text(re.findall("```csv\n([^`]*)", band)[0])
    follow(band)
    pedal2.write("b0 50 7f b0 50 00")
    until(lambda: rack.msnet("part", "list", "--json")[0]["current"] == "Full")
    keys2.write("90 30 40")
    songs.append("Ballad")
    next_song()
    until(lambda: second_piano.hex == ["c0 00", "c0 04", "90 32 40", "90 4a 40"])
    assert (organ.hex, loan.hex) == (["c0 10"], ["c0 03", "c0 07", "90 3c 40"])
    assert re.findall(r"(\d) +(\w+) +current", rack.msnet("scene", "list")) == [("2", "Ballad")]
    assert "\nsecond,2,Full,from bar 33," in backup.msnet("scene", "show", "--all", "--csv")
    assert "no longer" in stage.refusal("scene", "go", "next", "--from", "Overture")
    monkeypatch.setenv("MSNET_HOME", str(stage.home))
    with BlockingClient("player") as client:
        assert client.go_to_scene("previous", part="second") == "Flutes"


def test_a_spare_takes_over_from_each_failure_and_nothing_hangs(studio):
    rig = Takeover(studio)
    for failure in FAILURES:
        assert rig.run(failure, spare_channel=1).hanging == [], failure


@pytest.fixture
def show(studio):
    a, b, keys, synth = studio.patched_pair("--log-events")
    a.msnet("start", "zone", "b:low", "notes=C2-B3", "--from", "keys", "--to", "b:synth")
    a.call("save_scene", name="Süß", entry=[{"address": "b:synth", "message": b"\xc0\x05"}])
    a.call("set_trigger", trigger={"address": "keys", "programs": 15})
    a.call("add_spare", spare={"spare": "b:spare", "main": "keys", "silence_us": 200_000})
    a.msnet("studio", "save", file := studio.folder / "show.toml")
    return a, b, keys, synth, file


def test_a_show_travels_in_its_document_to_other_hosts(studio, show):
    *_, file = show
    for machine in show[:2]:
        machine.stop()
    c, d = studio.start("cd")
    c.msnet("scene", "save", "stray")
    c.msnet("studio", "open", file, "--replace", "--map", "a=c", "--map", "b=d")
    d.msnet("studio", "save", again := studio.folder / "again.toml")
    assert again.read_text() == re.sub(
        r'"([ab])([:"])', lambda found: f'"{"cd"[found[1] == "b"]}{found[2]}', file.read_text()
    )
    d.msnet("scene", "remove", "süss")
    assert "the scene Süß is missing" in c.attempt("doctor", "--expect", again).stdout


def test_a_renamed_host_keeps_its_part_in_the_show(show):
    a, b, _, synth, _ = show
    b.pipe("spare")
    a.msnet("spare", "use", "b:spare")
    a.msnet("host", "rename", "a", "stage")
    keys = a.pipe("keys")
    assert b.msnet("spare", "list", "--json") == [
        {"main": "stage:keys", "spare": "b:spare", "playing": "b:spare", "silence_ms": 200}
        | {"alive": ["stage:keys", "b:spare"]}
    ]
    b.msnet("spare", "use", "stage:keys")
    keys.write("cf 00 90 48 40")
    assert synth.expect(2) == [b"\xc0\x05", b"\x90\x48\x40"]


def test_the_log_tells_of_a_crash_and_gives_each_source_a_track(studio, show):
    a, b, keys, synth, _ = show
    keys.write("90 48 40 80 48 40")
    a.msnet("send", "--to", "b:synth", "f0 7d 01 f7")
    synth.expect(3)

    def events(*flags):
        lines = b.msnet("log", "--json", *flags)
        return [(e["source"], e["bytes"]) for e in lines if e.get("destination") == "b:synth"]

    played = [("a:keys", "90 48 40"), ("a:keys", "80 48 40"), ("a:send", "f0 7d 01 f7")]
    until(lambda: events() == played)
    assert events("--all-hosts") == played
    a.kill()
    until(lambda: b.hosts() == ["b"])
    (gone,) = [e for e in b.msnet("log", "--json", "--no-events") if e["what"] == "host_gone"]
    b.kill()
    assert gone["host"] == "a"
    assert abs(datetime.fromisoformat(gone["time"]) - datetime.now(UTC)).seconds < 10
    assert events("--at", gone["time"], "--around", "1s") == []
    assert "a:keys -> b:synth  note_on" in b.msnet("log", "--at", gone["time"])
    b.msnet("log", "--export", take := studio.folder / "take.mid")
    tracks = {t.name: [m.hex() for m in t if not m.is_meta] for t in mido.MidiFile(take).tracks}
    assert tracks == {"a:keys": ["90 48 40", "80 48 40"], "a:send": ["F0 7D 01 F7"]}


def test_monitor_gives_json_with_the_source_and_the_tempo(studio):
    a, b = studio.start("ab")
    monitor = b.attach("monitor", "--json")
    a.msnet("start", "clock", "clock", "bpm=100", "--to", "b:monitor")
    *_, last = [json.loads(monitor.stdout.readline()) for _ in range(30)]
    assert (last["source"], last["bytes"]) == ("a:clock", "f8")
    assert 95 < float(re.search(r"\((.*) bpm\)", last["words"])[1]) < 105
    assert abs(datetime.fromisoformat(last["time"]).timestamp() - time.time()) < 10

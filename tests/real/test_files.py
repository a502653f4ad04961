"""Playing, recording and copying files, on real processes."""

import signal
import threading
import time
from itertools import pairwise
from pathlib import Path
from random import Random

import pytest

from tests.rig.midi_files import END, NOTE, long_file, smf, tracks_in
from tests.rig.small_disk import SmallDisk
from tests.rig.studio import PIPE, until
from tests.rig.virtual import dump

pytestmark = pytest.mark.usefixtures("midicsv")


def saved(path, content):
    path.write_bytes(content)
    return path


def test_an_irregular_file_with_ports_sounds_whole_with_one_warning(studio, tmp_path):
    a, b, _, synth = studio.patched_pair()
    tracks = [
        f"00 ff 21 01 {port:02x} {n:02x} c0 {n:02x} {END}" for n, port in enumerate([0, 1, 253])
    ]
    monitor = b.attach("monitor", "--json")
    done = a.attempt("play", saved(tmp_path / "x.mid", smf(*tracks, error=3)), "--to", "b:synth")
    assert (done.returncode, done.stderr.count("warning: "), done.stderr.count("\n")) == (0, 1, 1)
    assert synth.expect(3) == [b"\xc0\0", b"\xc0\1", b"\xc0\2"]
    assert [b'"port": 1' in monitor.stdout.readline() for _ in range(3)] == [False, True, False]


def test_play_starts_anywhere_and_loops_from_there(studio, tmp_path):
    a, _, _, synth = studio.patched_pair()
    song = saved(tmp_path / "x.mid", smf(f"00 c0 30 {NOTE} 60 90 3e 40 30 ff 2f 00"))
    player = a.spawn(*a.program, "play", song, "--to", "b:synth", "--start", "0:01", "--loop")
    synth.expect(7)
    player.terminate()
    assert synth.hex[:7] == ["c0 30", "90 3e 40", "80 3e 40"] * 2 + ["c0 30"]
    assert "ends before 9 s" in a.refusal("play", song, "--to", "b:synth", "--start", "9s")


def test_a_file_of_64_mb_plays_in_little_memory_by_command_and_by_player(studio):
    a, _, _, synth = studio.patched_pair()
    (a.home / "midi").mkdir(exist_ok=True)
    song = saved(a.home / "midi/long.mid", long_file(64 * 2**20))
    player = a.spawn(*a.program, "play", song, "--to", "b:synth")
    assert synth.expect(1)[0] == b"\x90\x3c\x40"
    peak = Path(f"/proc/{player.pid}/status").read_text().split("VmHWM:")[1].split()[0]
    player.kill()
    other = a.pipe("other")
    a.msnet(
        "start", "player", "tape", "file=long.mid", "running=on", "position=20", "--to", "other"
    )
    other.expect(100)
    assert a.msnet("get", "tape", "--json")["position"] > 20
    assert max(int(peak) / 1024, a.memory_mb()) < 64


def test_after_twenty_kills_each_take_opens_and_lacks_at_most_a_second(studio, tmp_path):
    (a,) = studio.start("a")
    sources, random = [a.pipe("left"), a.pipe("right")], Random(0)
    paths = [tmp_path / f"{number}.mid" for number in range(20)]
    recorders = [a.attach("record", path, "--from", "left", "--from", "right") for path in paths]
    sent, is_over = [], threading.Event()

    def play():
        while not is_over.wait(0.02):
            message = bytes([0x90, len(sent) // 127, 1 + len(sent) % 127])
            sent.append((max(source.write(message) for source in sources), message.hex(" ")))

    (playing := threading.Thread(target=play)).start()
    time.sleep(1.5)
    killed_at = []
    for recorder in recorders:
        time.sleep(random.uniform(0, 0.4))
        killed_at.append(time.monotonic())
        recorder.kill()
    is_over.set()
    playing.join()
    for path, end in zip(paths, killed_at, strict=True):
        wanted, tracks = [text for time, text in sent if time < end - 1], tracks_in(path)
        assert wanted
        for name in ("a:left", "a:right"):
            assert [text for _, text in tracks[name]][: len(wanted)] == wanted


def test_a_closed_terminal_ends_the_take_and_a_held_chord_lasts_until_then(studio, tmp_path):
    (a,) = studio.start("a")
    keys = a.pipe("keys")
    recorder = a.attach("record", take := tmp_path / "take.mid", "--from", "keys")
    keys.write("fe 90 3c 40 f8 40 40")
    for _ in range(20):
        time.sleep(0.1)
        keys.write("fe")
    recorder.stderr.close()
    recorder.send_signal(signal.SIGHUP)
    assert recorder.wait(10) == 0
    times, messages = zip(*tracks_in(take)["a:keys"], strict=True)
    assert messages == ("90 3c 40", "90 40 40", "80 3c 40", "80 40 40")
    assert times[2] > 1900


def test_a_recorder_of_a_killed_node_has_kept_a_track_for_each_source(studio):
    a, b = studio.start("ab")
    keys, pads = a.pipe("keys"), b.pipe("pads")
    a.msnet("start", "recorder", "b:tape", "running=on", "--from", "keys", "--from", "b:pads")
    keys.write("c0 01")
    pads.write("c0 02")
    until(lambda: a.msnet("file", "list", "b", "--json"))
    assert "is being recorded" in a.refusal("file", "remove", "b:take-1.mid")
    time.sleep(1)
    b.kill()
    tracks = tracks_in(b.home / "midi/take-1.mid")
    assert {name: track[0][1] for name, track in tracks.items()} == {
        "a:keys": "c0 01",
        "b:pads": "c0 02",
    }


@pytest.mark.parametrize("name", ["take.mid", "take.syx"])
def test_a_full_disk_ends_the_take_and_keeps_it(studio, tmp_path, name):
    (a,) = studio.start("a")
    keys, disk = a.pipe("keys"), SmallDisk(a, tmp_path / "small", "64k")
    recorder = a.attach("record", tmp_path / "small" / name, "--from", "keys")
    keys.write(dump(100))
    take = disk.seen_from_outside / name
    until(lambda: take.exists() and dump(100)[1:] in take.read_bytes())
    disk.fill()
    keys.write(dump(20_000))
    assert (recorder.wait(10), b"No space left" in recorder.stderr.read()) == (1, True)
    if name == "take.syx":
        assert take.read_bytes() == dump(100)
    else:
        assert tracks_in(take) == {"a:keys": [(0, dump(100).hex(" "))]}


def test_a_bank_is_requested_saved_and_restored_with_gaps(studio, tmp_path):
    a, _, _, synth = studio.patched_pair()
    bank, request, file = [dump(300), dump(4104)], b"\xf0\x43\x20\x09\xf7", tmp_path / "bank.syx"
    asking = ["dump", file, "--from", "b:synth", "--request", request.hex()]
    librarian = a.spawn(*a.program, *asking, stdout=PIPE)
    assert synth.expect(1) == [request]
    synth.write(request + bank[0] + b"\xf8" + bank[1])  # its thru is on
    assert (librarian.wait(10), file.read_bytes()) == (0, b"".join(bank))
    assert "--force" in a.refusal(*asking)
    done = a.attempt(*asking, "--force", "--wait-ms", "300")
    assert (done.returncode, "no SysEx came" in done.stderr) == (1, True)
    assert "put --file before it" in a.refusal("send", "--to", "b:synth", file, status=2)
    synth.arrivals.clear()
    a.msnet("send", "--to", "b:synth", "--file", file, file, "--gap-ms", "200")
    assert synth.expect(4) == bank * 2
    times = [time for time, _ in synth.arrivals]
    assert min(later - earlier for earlier, later in pairwise(times)) > 0.2


def test_files_go_to_another_host_and_come_back(studio, tmp_path):
    a, _, _, synth = studio.patched_pair()
    song = saved(tmp_path / "Süße Nacht.mid", long_file(2**20))
    a.msnet("file", "put", song, "b")
    assert [(f["name"], f["size"]) for f in a.msnet("file", "list", "b", "--json")] == [
        (song.name, song.stat().st_size)
    ]
    a.msnet("file", "get", f"b:{song.name}", copy := tmp_path / "copy.mid")
    assert copy.read_bytes() == song.read_bytes()
    a.msnet("start", "player", "b:tape", f"file={song.name}", "--to", "b:synth")
    junk = saved(a.home / "junk.mid", b"la la")
    (a.home / "midi").mkdir(exist_ok=True)
    saved(a.home / "midi/junk.mid", b"la la")
    for words, cause in [
        (["file", "put", song, "b"], "--force"),
        (["file", "put", song, "b:../x.mid"], "not a path"),
        (["file", "put", junk, "b"], "not a MIDI file"),
        (["file", "put", song, "z"], "no host named z"),
        (["file", "get", f"b:{song.name}", copy], "--force"),
        (["file", "get", "b:../config.toml"], "not a path"),
        (["file", "remove", "b:Süsse Nacht.mid"], f"Did you mean {song.name}?"),
        (["file", "remove", f"b:{song.name}"], "b:tape plays"),
        (["start", "player", "other", "file=junk.mid"], "not a MIDI file"),
    ]:
        assert cause in a.refusal(*words)
    a.msnet("file", "put", saved(copy, smf(f"00 c0 07 {END}")), f"b:{song.name}", "--force")
    a.msnet("send", "--to", "b:tape", "start")
    assert synth.expect(1) == [b"\xc0\7"]
    a.msnet("stop", "b:tape")
    a.msnet("file", "remove", f"b:{song.name}")
    assert a.msnet("file", "list", "b", "--json") == []


def test_a_file_that_does_not_fit_leaves_nothing_behind(studio, tmp_path):
    a = studio.machine("a")
    disk = SmallDisk(a, a.home / "midi", "256k")
    song = saved(tmp_path / "x.mid", long_file(2**20))
    assert "No space left" in a.start().refusal("file", "put", song, "a")
    assert list(disk.seen_from_outside.iterdir()) == []


def test_a_take_keeps_what_was_on_its_way_at_the_end(studio, tmp_path):
    _, b, keys, _ = studio.patched_pair()
    recorder = b.attach("record", take := tmp_path / "take.mid", "--from", "a:keys")
    keys.write("c0 01")
    recorder.send_signal(signal.SIGINT)
    assert (recorder.wait(10), tracks_in(take)) == (0, {"a:keys": [(0, "c0 01")]})

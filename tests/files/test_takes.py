from random import Random

import pytest

import msnet
from msnet import MS, SECOND, Event, Sequence
from msnet.midifiles import growing
from msnet.midifiles.take import MidiRecording
from tests.rig.midi_files import tracks_in

pytestmark = pytest.mark.usefixtures("midicsv")


def recorded(path, played, until):
    take = MidiRecording(lambda: path, lambda take: None)
    for source, event in played:
        take.add(source, event)
    take.finish(until)
    take.wait()
    assert take.failure is None
    return tracks_in(path)


def test_a_held_chord_lasts_until_the_end_and_a_note_for_its_duration(tmp_path):
    played = [
        ("a:鍵", Event(b"\x90\x3c\x40", SECOND)),
        ("b:pads", msnet.note(62, duration=300 * MS).copy(date=SECOND + 100 * MS)),
        ("b:pads", Event(b"\xc0\1", 2 * SECOND)),
    ]
    assert recorded(tmp_path / "take.mid", played, 3 * SECOND) == {
        "a:鍵": [(0, "90 3c 40"), (2000, "80 3c 40")],
        "b:pads": [(100, "90 3e 40"), (400, "80 3e 40"), (1000, "c0 01")],
    }


def test_a_take_with_clock_opens_elsewhere_and_keeps_its_clock_here(tmp_path):
    messages = ["fe", "90 3c 40", "f8", "f2 01 00", "80 3c 00"]
    played = [("keys", Event(bytes.fromhex(each), 1)) for each in messages]
    assert recorded(path := tmp_path / "t.mid", played, 2) == {
        "keys": [(0, "90 3c 40"), (0, "80 3c 00")]
    }
    assert [e.raw.hex(" ") for e in Sequence.load(path) if e.type != "meta"] == messages[1:]


@pytest.mark.parametrize("seed", range(3))
def test_the_file_is_whole_in_the_middle_of_every_write(tmp_path, monkeypatch, seed):
    random, path, write_at = Random(seed), tmp_path / "take.mid", growing._write_at
    file, played, looks = growing.growing_file(path), {}, []

    def write_in_halves(opened, place, content):
        cut = min(-place % 512, len(content))  # a sector is written wholly or not at all
        for start, part in [(0, content[:cut]), (cut, content[cut:])]:
            write_at(opened, place + start, part)
            found = tracks_in(path)
            looks.append(found)
            for source, messages in played.items():
                assert found[source][: len(messages)] == messages

    monkeypatch.setattr(growing, "_write_at", write_in_halves)
    for time in range(40):
        sysex = b"\xf0" + bytes(random.choice([1, 9, 470 + time, 1500])) + b"\xf7"
        new = [(random.choice("abc"), raw) for raw in (sysex, bytes([0x90, time, 1]))]
        file.add((source, Event(raw, time * MS)) for source, raw in new)
        for source, raw in new:
            played.setdefault(source, []).append((time, raw.hex(" ")))
    padded_size = path.stat().st_size
    file.close()
    assert (tracks_in(path), len(looks) > 100) == (played, True)
    assert path.stat().st_size < padded_size - 3 * 1000

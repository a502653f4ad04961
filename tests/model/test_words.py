"""Messages, notes and times as musicians type them."""

import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from msnet import MS, SECOND, Event, MsnetError
from msnet.components.settings import Number
from msnet.model.describe import describe
from msnet.model.message_text import parse_events
from msnet.model.numbers import note_name, parse_note, parse_note_range, parse_position, parse_time
from msnet_protocol.midi.kinds import KINDS


@pytest.mark.parametrize(
    ("text", "meant"),
    [
        ("note_on C4 100", "90 3c 64"),
        ("Note-On ch2 Bb2", "91 2e 40"),
        ("note_off velocity=0 note=60 channel=16", "8f 3c 00"),
        ("program_change ch 2 program 5", "c1 05"),
        ("cc 07", "cc 07"),
        ("90, 3C, 40", "90 3c 40"),
        ("pitchwheel -8192, start,", "e0 00 00 fa"),
        ("sysex 7d 01", "f0 7d 01 f7"),
        ("mmc stop locate 01:02:03:04 device 5", "f07f050601f7 f07f0506440601 21020304 00f7"),
        ("msc go 12.5 1 format lighting", "f0 7f 7f 02 01 01 31 32 2e 35 00 31 f7"),
    ],
)
def test_a_message_in_words(text, meant):
    assert b"".join(event.raw for event in parse_events(text)) == bytes.fromhex(meant)


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("note_on", "lacks its note"),
        ("control_change 7", "lacks its value"),
        ("note_on H4", "'h4' is not a note"),
        ("note_on C4 128", "velocity 128 is out of range"),
        ("note_on ch 0 C4", "from 1 to 16"),
        ("note_on C4 1 2", "too much"),
        ("noteon C4", "Did you mean note_on"),
        ("cc 64 127", "Did you mean control_change"),
        ("mmc", "one of stop, play"),
        ("msc go one", "numbers such as 12.5"),
        ("", "no message"),
    ],
)
def test_what_makes_no_sense_is_named(text, complaint):
    with pytest.raises(MsnetError, match=re.escape(complaint)):
        parse_events(text)


@given(st.data(), st.sampled_from([kind for kind in KINDS.values() if not kind.has_data]))
def test_what_monitor_prints_can_be_typed(data, kind):
    limits = {name: (field.low, min(field.high, 99_999)) for name, field in kind.fields.items()}
    fields = {name: data.draw(st.integers(*each)) for name, each in limits.items()}
    event = Event.make(kind.name, port=data.draw(st.integers(0, 2)), **fields)
    assert parse_events(describe(event)) == [event]


@pytest.mark.parametrize(
    ("raw", "words"),
    [
        ("f0 7f 7f 06 02 f7", "mmc play"),
        ("f0 7f 03 06 44 06 01 41 00 3b 0b 00 f7", "mmc locate 01:00:59;11 fps 29.97 device 3"),
        ("f0 7f 7f 01 01 61 02 03 04 f7", "timecode 01:02:03:04 fps 30"),
        ("f0 7f 01 02 10 02 35 00 32 f7", "msc stop cue 5 list 2 format sound device 1"),
        ("f0 7f 7f 02 01 01 00 31 f7", "msc go list 1 format lighting"),
        ("f0 7f 7f 06 47 01 02 f7", "sysex 8 bytes: F0 7F 7F 06 47 01 02 F7"),
    ],
)
def test_a_show_message_reads_and_is_typed_in_words(raw, words):
    event = Event(bytes.fromhex(raw))
    assert describe(event).split() == words.split()
    assert parse_events(words) == [event]


WORDS = [*KINDS, "mmc", "msc", "timecode", "ch", "port", "locate", "fps", "go", "device", ","]
WORDS += ["1", "-1", "999", "C4", "nan", "inf", "1e999ms", "01:00:00:00", "duration", "(", "²"]


@given(st.lists(st.sampled_from(WORDS), max_size=6).map(" ".join) | st.text())
def test_any_text_gives_messages_or_a_refusal(text):
    try:
        events = parse_events(text)
    except MsnetError:
        return
    assert [Event.from_bytes(event.raw, port=event.port) for event in events] == events != []


def test_notes_and_times():
    assert [parse_note(note_name(note)) for note in range(128)] == [*range(128)]
    assert [parse_note(name) for name in ("c4", "Db4", "B♭3", " 7 ")] == [60, 61, 58, 7]
    assert parse_note_range("C-1-B-1") == parse_note_range("0 - 11") == range(12)
    assert [parse_time(text, MS) for text in ("80", "80ms", "1.5 S", "2min")] == [
        80,
        80,
        1500,
        12e4,
    ]
    assert parse_time("250ms", SECOND) == 0.25


def test_a_decimal_comma_is_read_unless_it_could_mark_thousands():
    assert parse_time("1,5 s", MS) == 1500
    assert parse_position("1:30,125") == 90.125
    assert Number(1.0, 0.1, 10.0, "Speed.").check("1,25") == 1.25
    with pytest.raises(ValueError, match="is not a time"):
        parse_time("1,500", MS)

import mido
import pytest
from hypothesis import given
from hypothesis import strategies as st

import msnet
from msnet import Event
from msnet_protocol.midi.kinds import KINDS, is_well_formed
from msnet_protocol.midi.plain import to_plain


@st.composite
def types_and_fields(draw):
    kind = draw(st.sampled_from([kind for kind in KINDS.values() if kind.name != "ump"]))
    fields = {name: draw(st.integers(field.low, field.high)) for name, field in kind.fields.items()}
    if kind.has_data:
        fields["data"] = bytes(draw(st.lists(st.integers(0, 127))))
    return kind.name, fields


@given(types_and_fields())
def test_fields_read_back_and_the_repr_can_be_pasted(made):
    event = Event.make(made[0], date=5, port=2, **made[1])
    assert (event.type, event.fields()) == made
    assert all(getattr(event, name) == value for name, value in made[1].items())
    assert eval(repr(event)) == event


@given(types_and_fields())
def test_midi_messages_have_the_words_and_bytes_of_mido(made):
    event = Event.make(made[0], **made[1])
    if event.raw[0] != 0xF4:
        assert bytes(mido.Message(made[0], **made[1]).bytes()) == event.raw


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: msnet.note_on(128), "note 128 is out of range: it goes from 0 to 127"),
        (lambda: msnet.note_on(60, channel=16), "channel 16 .* 0 to 15"),
        (lambda: msnet.pitchwheel(8192), "pitch 8192 .* -8192 to 8191"),
        (lambda: msnet.note_on(60).copy(port=256), "port 256 .* 0 to 255"),
        (lambda: msnet.sysex([1, 200]), "holds 200"),
        (lambda: msnet.sysex(bytes(2**24 + 1)), "over the limit"),
        (lambda: msnet.note_on(60.5), "whole number"),
        (lambda: Event.from_bytes([0x90, 60]), "not one whole"),
        (lambda: Event.make("note_on", pitch=3), "has no pitch"),
    ],
)
def test_a_bad_value_is_named_with_its_limit(make, message):
    with pytest.raises((ValueError, TypeError), match=message):
        make()


def test_an_event_is_immutable():
    with pytest.raises(AttributeError):
        msnet.note_on(60).note = 61


@given(st.integers(0, 10), st.binary(max_size=17))
def test_whatever_is_well_formed_turns_into_whole_messages(code, rest):
    raw = bytes([0xF4, code]) + rest
    assert not is_well_formed(raw) or all(is_well_formed(m.raw) for m in to_plain(Event(raw)))


@pytest.mark.parametrize(
    ("event", "messages"),
    [
        (msnet.note(60, 99, duration=500, channel=2), "92 3c 63, 82 3c 40"),
        (Event.make("control14", control=7, value=129), "b0 07 01, b0 27 01"),
        (Event.make("rpn", parameter=0, value=256), "b0 65 00, b0 64 00, b0 06 02, b0 26 00"),
        (Event.make("nrpn", parameter=130, value=1), "b0 63 01, b0 62 02, b0 06 00, b0 26 01"),
        (Event.make("stream", data=b"\x90\x3c\x40\x3e\x40"), "90 3c 40, 90 3e 40"),
        (Event.make("private", tag=1, data=b"\xff"), ""),
    ],
)
def test_rich_events_as_plain_midi(event, messages):
    assert ", ".join(message.raw.hex(" ") for message in to_plain(event)) == messages

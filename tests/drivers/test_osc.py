"""The OSC bridge's codec and rules. The packets are written out by hand, from OSC 1.0."""

import struct

import pytest
from hypothesis import given
from hypothesis import strategies as st

from msnet import MsnetError
from msnet.drivers.bridges.osc import codec
from msnet.drivers.bridges.osc.rules import OscRules

FADER = b"/a\0\0,f\0\0\x3f\0\0\0"


def bundle(*elements, tag=1):
    sized = (struct.pack(">i", len(each)) + each for each in elements)
    return b"#bundle\0" + struct.pack(">Q", tag) + b"".join(sized)


def nested(depth):
    return bundle(nested(depth - 1)) if depth else FADER


def test_a_bundle_dates_its_messages():
    packet = bundle(FADER, bundle(b"/b\0\0,I\0\0", b"/c\0\0", tag=(2_208_988_800 + 5) << 32))
    assert codec.decode(packet) == [("/a", [0.5], 0), ("/b", [None], 5), ("/c", [], 5)]


@pytest.mark.parametrize(
    ("packet", "cause"),
    [
        (b"", "malformed"),
        (FADER[:-4], "malformed"),
        (b"/a\0\0,if\0\0\0\0\1", "malformed"),
        (b"/\xff\0\0", "malformed"),
        (b"/a\0\0,?\0\0", "malformed"),
        (b"/a\0\0,b\0\0\0\0\0\x08", "malformed"),
        (bundle()[:12], "malformed"),
        (bundle() + struct.pack(">i", -4), "malformed"),
        (nested(9), "too_deep"),
        (bundle(*[FADER] * 129), "too_large"),
        (b"/midi\0\0\0,b\0\0\0\0\x20\0" + bytes(8192), "too_large"),
    ],
    ids=range(11),
)
def test_a_bad_packet_is_refused_by_its_cause(packet, cause):
    with pytest.raises(codec.BadPacketError, match=cause):
        codec.decode(packet)


@given(st.lists(st.sampled_from([b"/a\0\0", b",bsi", b",m[\0", b"\0" * 4, b"\xff" * 4, bundle()])))
def test_any_packet_is_read_or_refused(pieces):
    try:
        assert all(each.address == "/a" for each in codec.decode(b"".join(pieces)))
    except codec.BadPacketError as error:
        assert str(error) in ("malformed", "too_deep", "too_large")


@pytest.mark.parametrize(
    ("side", "value", "played"),
    [
        ("cc 7", 0.5, "b0 07 40"),
        ("CC 7  ch 2", 100, "b1 07 64"),
        ("cc 7", 1000, "b0 07 7f"),
        ("cc 7 100-0", 1.5, "b0 07 00"),
        ("cc 7 40-100", 5, "b0 07 28"),
        ("program", 5.0, "c0 05"),
        ("note C4", 1.0, "90 3c 7f"),
        ("note 60", 0.001, "90 3c 01"),
        ("note 60", 0, "80 3c 40"),
        ("note 60", None, "90 3c 7f 80 3c 40"),
        ("program", 5, "c0 05"),
        ("program 9", 1.0, "c0 09"),
        ("program 9", 0.0, ""),
        ("bend", 0.5, "e0 00 40"),
        ("bend", -8192, "e0 00 00"),
        ("pressure", 1.0, "d0 7f"),
    ],
)
def test_a_rule_turns_a_value_into_midi(side, value, played):
    (rule,) = OscRules([f" /x= {side}"]).by_address["/x"]
    assert b"".join(rule.to_midi(value)).hex(" ") == played


def test_every_controller_value_survives_the_way_there_and_back():
    rules = OscRules(["/x = cc 7"])
    for raw in (bytes([0xB0, 7, value]) for value in range(128)):
        (rule,) = rules.matching(raw)
        assert rule.to_midi(struct.unpack(">f", rule.to_osc(raw)[0][-4:])[0]) == [raw]


def test_a_keys_release_does_not_start_a_cue_again():
    light, cue = OscRules(["/pad = note 60", "/cue/12/start = note 60"]).matching(b"\x80\x3c\x40")
    assert (light.to_osc(b"\x80\x3c\x40"), cue.to_osc(b"\x80\x3c\x40")) == (
        [b"/pad\0\0\0\0,f" + bytes(6)],
        [],
    )


@pytest.mark.parametrize(
    ("rule", "words"),
    [
        ("fader = cc 7", "begins with /"),
        ("/fader cc 7", "the = is missing"),
        ("/fader = knob", "each side is cc"),
        ("/fader = cc", "lacks its number"),
        ("/fader = cc 7 0-200", "from 0 to 127"),
        ("/midi = cc 7", "msnet's own"),
    ],
)
def test_a_bad_rule_is_refused(rule, words):
    with pytest.raises(MsnetError, match=words):
        OscRules([rule])

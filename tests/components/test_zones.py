"""`zone` and `remap`."""

import re

import pytest

from msnet import MS, MsnetError
from tests.rig.synth import Synth


@pytest.mark.parametrize(
    ("settings", "played", "heard"),
    [
        (
            {"notes": "C2-B3", "transpose": -12, "channel": 3},
            "90 3b 40, 90 3c 40, 80 3b 00, b0 40 7f, f8",
            "92 2f 40, 82 2f 00, b2 40 7f, f8",
        ),
        ({"velocities": "100-127"}, "90 3c 63, 80 3c 00, 90 3c 64, 90 3c 00", "90 3c 64, 90 3c 00"),
        (
            {"pedals": "off", "bend": "off"},
            "b0 40 7f, e0 00 00, b0 01 05, c0 01",
            "b0 01 05, c0 01",
        ),
        ({"programs": "off"}, "b0 00 01, b0 20 01, c0 01, b0 40 7f", "b0 40 7f"),
    ],
)
def test_a_zone(chain, settings, played, heard):
    chain.add("zone", **settings)
    assert chain.through(played) == heard


@pytest.mark.parametrize(
    ("rules", "played", "heard"),
    [
        ("cc 1 to cc 11 0-100", "b0 01 7f, b1 01 00, b0 02 05", "b0 0b 64, b1 0b 00, b0 02 05"),
        ("CC64 -> cc64 127-0", "b0 40 00, b0 40 7f", "b0 40 7f, b0 40 00"),
        (
            "cc 1 ch 2 to cc 2 ch 3; cc 1 to cc 3",
            "b1 01 05, b0 01 06",
            "b2 02 05, b1 03 05, b0 03 06",
        ),
        ("drop bend, pressure to drop, drop cc", "e0 00 00, d0 01, b0 07 01, c0 01", "c0 01"),
        ("program 5 to program 12", "c0 05, c0 05, c0 06", "c0 0c, c0 0c, c0 06"),
        ("program to cc 20", "c0 05", "b0 14 05"),
        ("program 1 to note C4", "c0 01", "90 3c 7f, 80 3c 40"),
        ("note C1 to program 5", "90 18 01, 80 18 00, 90 18 01", "c0 05, c0 05"),
        ("note C1 to cc 64", "90 18 01, 90 18 00", "b0 40 7f, b0 40 00"),
        ("note C1 to note D1 ch 10", "90 18 21, b0 7b 00", "99 1a 21, 89 1a 40, b0 7b 00"),
        ("cc 80 to note C4", "b0 50 10, b0 50 50, b0 50 7f, b0 50 00", "90 3c 7f, 80 3c 40"),
        ("cc 2 to bend", "b0 02 00, b0 02 40, b0 02 7f", "e0 00 00, e0 00 40, e0 7f 7f"),
        ("pressure to bend", "d0 7f, d0 00", "e0 7f 7f, e0 00 40"),
        ("bend to cc 10", "e0 00 00, e0 00 40, e0 7f 7f", "b0 0a 00, b0 0a 40, b0 0a 7f"),
    ],
)
def test_a_rule(chain, rules, played, heard):
    chain.add("remap", rules=rules)
    assert chain.through(played) == heard


def test_what_is_down_ends_by_the_rules_under_which_it_began(chain):
    remap = chain.add("remap", rules="cc 80 to note C4, cc 2 to bend")
    chain.through("b0 50 7f, b0 02 7f, 90 30 40, b0 01 7f")
    remap.set({"rules": "cc 80 to cc 81, drop note, drop cc 1"})
    assert chain.through() == "b0 01 00, e0 00 40"
    assert chain.through("b0 50 00, 80 30 00, 90 30 40, b0 50 7f") == "80 3c 40, 80 30 00, b0 51 7f"


@pytest.mark.parametrize(
    ("rules", "played"),
    [
        ("cc 64 to cc 64 127-0", "b0 40 7f"),
        ("cc 64 to cc 64 127-0", "b0 40 00"),
        ("cc 4 to note C4, cc 4 to cc 64, cc 4 to bend", "b0 04 7f"),
    ],
)
def test_nothing_that_a_rule_caused_outlasts_its_source(chain, rules, played):
    chain.add("remap", rules=rules)
    chain.play(chain.input, played)
    chain.input.close()
    synth = Synth()
    for message in chain.through().split(", "):
        synth.hear(bytes.fromhex(message))
    assert synth.unsettled() == []


def test_all_notes_off_reaches_a_note_that_began_on_another_channel(chain):
    zone = chain.add("zone", channel=2)
    chain.through("90 3c 40")
    zone.set({"channel": 3})
    assert chain.through("b0 7b 00") == "81 3c 40, b2 7b 00"


@pytest.mark.parametrize(
    ("name", "settings", "complaint"),
    [
        ("zone", {"notes": "C4-C2"}, "upside down. Write C2-C4"),
        ("zone", {"velocities": "100-1"}, "upside down"),
        ("zone", {"notes": "H2"}, "a range such as C2-B3"),
        ("remap", {"rules": "cc 1 to cc 2, cc 1"}, "in `cc 1`, each side is cc, note"),
        ("remap", {"rules": "cc 1 to cc"}, "lacks its number"),
        ("remap", {"rules": "cc 200 to bend"}, "200 is out of range"),
        ("remap", {"rules": "cc 1 to cc 2 0-200"}, "200 is out of range"),
        ("remap", {"rules": "bend 3 to cc 1"}, "bend cannot have the number 3"),
        ("remap", {"rules": "cc 1 to program 3 0-5"}, "cannot have a range"),
        ("remap", {"rules": "drop bend," * 129}, "limit of 128 rules"),
    ],
)
def test_what_makes_no_sense_is_refused(chain, name, settings, complaint):
    with pytest.raises(MsnetError, match=re.escape(complaint)):
        chain.add(name, **settings)


def test_a_setting_takes_a_note_name_or_a_unit(chain):
    assert chain.add("split", point="F#3").component.point == 54
    assert chain.add("echo", delay_ms="1.5s").component.delay_ms == 1500


def test_the_release_of_a_key_that_was_outside_the_zone_ends_no_other_note(studio, a):
    keys, synth = studio.plug("a:keys"), studio.plug("a:synth")
    a.component("zone", "left", notes="A0-B2")
    for ends in [("keys", "left"), ("left", "synth")]:
        a.connect(*ends)
    keys.play("90 30 64", wait=MS)
    a.settings("left", notes="A0-B3", transpose=12)
    keys.play("80 30 00, 90 30 64", wait=MS)
    assert synth.hex == "90 3c 64"

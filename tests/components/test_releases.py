"""Components under real gear: pads with no release, continuous pedals, pressure and MPE."""

import pytest

from msnet import MS

LOWER_ZONE = "b0 65 00, b0 64 06, b0 06 0f"


def unplug(chain):
    chain.disconnect("a:in", chain.parts[0].client.address)
    return chain.through()


@pytest.mark.parametrize(
    ("rules", "moved", "released"),
    [
        ("cc 1 to cc 7", "b0 01 50", ""),
        ("bend to cc 7", "e0 00 70", ""),
        ("pressure to cc 11", "d0 50", ""),
        ("cc 64 to program", "b0 40 7f", ""),
        ("note 60 to cc 7", "90 3c 40", ""),
        ("cc 64 to cc 64 127-0", "b0 40 7f", ""),
        ("cc 1 to bend", "b0 01 7f", "e0 00 40"),
        ("cc 64 to note 60", "b0 40 7f", "80 3c 40"),
        ("note 60 to cc 64", "90 3c 40", "b0 40 00"),
    ],
)
@pytest.mark.parametrize("behind_another", [False, True])
def test_a_release_ends_what_a_remap_began_and_sets_no_value(
    chain, rules, moved, released, behind_another
):
    if behind_another:
        chain.add("transpose")
    chain.add("remap", rules=rules)
    assert chain.through(moved)
    assert unplug(chain) == released


@pytest.mark.parametrize("release", ["90 0b 00", "80 0b 11"])
def test_a_release_keeps_its_form(chain, release):
    chain.add("remap", rules="note 11 to note 12")
    assert chain.through(f"90 0b 7f, {release}") == f"90 0c 7f, {release.replace('0b', '0c')}"


@pytest.mark.parametrize(
    ("rules", "first", "second"),
    [
        ("note 36 to program 5, note 38 to program 6", "99 24 40", "99 26 40"),
        ("cc 80 to program 5, cc 81 to program 6", "b9 50 7f", "b9 51 7f"),
    ],
)
def test_every_hit_counts_with_no_release(chain, rules, first, second):
    chain.add("remap", rules=rules)
    assert chain.through(", ".join([first, second] * 2)) == "c9 05, c9 06, c9 05, c9 06"


def test_a_pad_with_no_release_obeys_a_new_rule(chain):
    remap = chain.add("remap", rules="note 36 to note 38")
    chain.through("99 24 40")
    remap.set({"rules": "note 36 to note 41"})
    assert chain.through("99 24 40") == "89 26 40, 99 29 40"


def test_a_continuous_pedal_ends_at_zero_where_it_went_down(chain):
    zone = chain.add("zone", channel=2)
    chain.through("b0 40 7f")
    zone.set({"channel": 3})
    heard = chain.through("b0 40 3c, b0 40 14, b0 40 00").split(", ")
    assert [each for each in heard if each.startswith("b1")] == ["b1 40 3c", "b1 40 14", "b1 40 00"]


def test_key_pressure_goes_where_its_note_went(chain):
    transpose = chain.add("transpose", semitones=12)
    chain.through("90 3c 40")
    transpose.set({"semitones": 7})
    assert chain.through("a0 3c 30") == "a0 48 30"


def test_a_choke_follows_its_cymbal(chain):
    chain.add("remap", rules="note 49 to note 57")
    assert chain.through("99 31 40, 89 31 40, a9 31 7f") == "99 39 40, 89 39 40, a9 39 7f"


@pytest.mark.parametrize("set_up", [LOWER_ZONE, ""])
def test_a_note_outside_a_zone_does_not_bend_it(chain, set_up):
    chain.add("zone", notes="C4-C8", channel=1)
    chain.through(set_up)
    assert chain.through("e1 00 41, 91 48 40") == "e0 00 41, 90 48 40"
    assert chain.through("e2 00 42, d2 10, 92 30 40, e2 00 60, d2 50, b2 4a 10") == ""
    assert chain.through("e1 00 50, e0 00 30") == "e0 00 50, e0 00 30"
    assert chain.through("82 30 40, e2 00 44, b2 4a 20") == ""
    assert chain.through("92 4c 40") == "e0 00 44, d0 50, b0 4a 20, 90 4c 40"


@pytest.mark.parametrize(
    "before", ["bf 40 00", "91 50 40, 91 51 40, 81 50 40, 81 51 40, 92 30 40, 82 30 40"]
)
def test_mpe_is_known_despite_an_upper_manager_or_a_shared_channel(chain, before):
    chain.add("zone", notes="C4-C8", channel=1)
    chain.through(f"{before}, ee 00 40, 9e 3c 40, ed 00 40, 9d 30 40")
    assert chain.through("ed 00 70") == ""


def test_each_half_of_a_split_gets_only_its_own_notes_expression(chain):
    chain.add("split", lower=1, upper=2)
    chain.through(LOWER_ZONE)
    played = "e3 00 41, 93 30 40, e4 00 42, 94 48 40, e3 00 50, e4 00 60"
    assert chain.through(played) == "e0 00 41, 90 30 40, e1 00 42, 91 48 40, e0 00 50, e1 00 60"
    assert unplug(chain) == "80 30 40, 81 48 40, e0 00 40, e1 00 40"


def test_an_mpe_note_keeps_its_bend_when_its_zone_changes(chain):
    zone = chain.add("zone", channel=1)
    chain.through(f"{LOWER_ZONE}, e3 00 41, 93 30 40")
    zone.set({"channel": 2})
    assert chain.through("e3 00 50, 83 30 40") == "e0 00 50, 80 30 40"


def test_mpe_passes_a_transpose_as_it_came(chain):
    chain.add("transpose")
    played = f"{LOWER_ZONE}, e1 00 41, d1 00, 91 30 40, e2 00 40, 92 31 40, 81 30 40, e1 00 50"
    assert chain.through(played) == played


def test_one_wheel_bends_a_zone_whatever_key_is_down(chain):
    chain.add("zone", notes="C4-C8", channel=1)
    assert chain.through("91 30 40, e1 00 50") == "e0 00 50"


def test_the_arpeggiator_goes_on_from_the_song_position(chain):
    chain.add("arpeggiator", follow_clock="on", steps=4)
    chain.through("90 3c 40, fa, fc, f2 04 00")
    for _ in range(3):
        chain.through("f8", 20 * MS)
    chain.through("fb")
    steps = [tick for tick in range(18) if chain.through("f8", 20 * MS) != "f8"]
    assert steps == [0, 6, 12]

"""A profile on each connection."""

import pytest

from msnet import MS, SECOND, MsnetError
from tests.rig.virtual import dump


def delays_ms(studio, keys, *synths):
    for synth in synths:
        synth.take()
    played_at = studio.world.now
    keys.play("90 3c 40, 80 3c 40", wait=SECOND)
    return [round((synth.dates[0] - played_at) / MS) for synth in synths]


def test_one_source_feeds_each_profile_on_one_host_also_after_a_restart(studio, a):
    keys, profiles = studio.plug("a:keys"), ["direct", "live", "classic", ""]
    synths = [studio.plug(f"b:synth {number}") for number in range(4)]
    for synth, profile in zip(synths, profiles, strict=True):
        a.connect("keys", synth.address, profile=profile)
    assert delays_ms(studio, keys, *synths) == [0, 3, 80, 80]
    a.stop()
    a.start()
    studio.meet()
    assert delays_ms(studio, keys, *synths) == [0, 3, 80, 80]
    assert [each.profile for each in a.connections()] == ["direct", "live", "classic", None]
    assert studio.hosts["b"].node.network.host.counters["a"].events_late == 0


@pytest.mark.parametrize(("profile", "delay"), [("direct", 0), ("live", 3), ("", 80)])
def test_delay_network_follows_the_profile_in_use(studio, a, profile, delay):
    keys, near, far = map(studio.plug, ("a:keys", "a:near", "b:far"))
    a.connect("keys", "near", delay_ms="network")
    a.connect("keys", "b:far", profile=profile)
    assert delays_ms(studio, keys, near, far) == [delay, delay]


@pytest.mark.parametrize("pause", [0, 30 * MS, SECOND])
@pytest.mark.parametrize(("old", "new"), [("classic", "direct"), ("direct", "classic")])
def test_nothing_overtakes_its_own_key_or_pedal_when_the_profile_changes(
    studio, a, old, new, pause
):
    keys, synth = studio.patched(profile=old)
    keys.play("90 3c 40, b0 40 7f")
    a.connect("keys", "b:synth", profile=new)
    studio.run(pause)
    keys.play("80 3c 40, 90 3c 41, b0 40 70, b0 40 00", wait=SECOND)
    assert [raw.hex(" ") for raw in synth.heard if raw[0] < 0xA0] == [
        "90 3c 40",
        "80 3c 40",
        "90 3c 41",
    ]
    assert [raw[2] for raw in synth.heard if raw[0] == 0xB0] == [0x7F, 0x70, 0]
    a.disconnect("keys", "b:synth")
    studio.run(SECOND)
    assert synth.unsettled() == []


def test_an_unknown_profile_is_refused(studio, a):
    with pytest.raises(MsnetError, match="no profile is named quick"):
        studio.patched(profile="quick")


@pytest.mark.parametrize(
    ("first", "second", "missed", "cure"),
    [
        ("fa, fc", "fa", "fc", "fc"),
        ("c0 01", "c0 02", "c0 01", "c0 01"),
        ("b0 63 01 62 01 06 05", "b0 63 02 62 02", "b0 06 07", "b0 63 02, b0 62 02, b0 06 07"),
        ("fa" + " f8" * 96, "f8 " * 96, "f8 " * 36, "fc, f2 26 00, fb"),
    ],
)
def test_a_loss_is_made_good_by_all_that_went_on_any_profile(
    studio, a, first, second, missed, cure
):
    keys, synth = studio.patched()
    for messages, next_profile in ((first, "live"), (second, "classic")):
        keys.play(messages, wait=SECOND)
        a.connect("keys", "b:synth", profile=next_profile)
        studio.run(SECOND)
    synth.take()
    studio.part("ab")
    keys.play(missed, wait=300 * MS)
    studio.part()
    studio.run(SECOND)
    assert synth.hex == cure


def test_program_changes_keep_their_order_behind_a_dump_when_the_profile_changes(studio, a):
    keys, synth = studio.patched()
    keys.play(dump(3_000_000) + b"\xc0\x09")
    a.connect("keys", "b:synth", profile="live")
    assert synth.heard == []
    keys.play("c0 0a", wait=10 * SECOND)
    assert [raw[:2] for raw in synth.heard] == [b"\xf0\x7d", b"\xc0\x09", b"\xc0\x0a"]

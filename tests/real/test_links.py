"""Lost packets and cut cables, between real nodes."""

import time
from random import Random

import pytest

from tests.rig.studio import until
from tests.rig.two_networks import CUTS, DUMP, WAYS, TwoNetworks
from tests.rig.virtual import dump

CUE = "fc b0 00 01 c0 05 90 01 7f"
FIRST_EVENTS_PACKET = "meta l4proto udp @th,105,7 16 numgen inc mod 100000 == 0"


@pytest.mark.parametrize("profile", ["classic", "live", "direct"])
def test_the_one_packet_that_holds_a_cue_is_dropped(studio, profile):
    _, b, keys, synth = studio.patched_pair("--profile", profile)
    b.net.drop(FIRST_EVENTS_PACKET)
    keys.write(CUE)
    assert b"".join(synth.expect(4)).hex(" ") == CUE
    assert b.heal() == 1
    assert (b.peer("a")["packets_lost"], b.peer("a")["events_healed"]) == (1, 0)


def test_a_bank_and_its_program_changes_keep_their_order(studio):
    _, _, keys, synth = studio.patched_pair()
    sent = [b"\xc0\x04", dump(5000), *[dump(4096)] * 128, b"\xc0\x05"]
    keys.write(b"".join(sent))
    assert synth.expect(len(sent), 30) == sent


@pytest.mark.parametrize("way", WAYS)
def test_with_two_networks_twenty_cuts_lose_and_double_nothing(studio, way):
    rig = TwoNetworks(studio, way)
    a, b = rig.a, rig.b
    sent = [raw for _, raw in rig.play_through_cuts()]
    assert rig.synth.expect(len(sent)) == sent
    assert rig.sink.expect(CUTS) == [DUMP] * CUTS
    assert (b.peer("a")["packets_lost"], b.call("stats")["packets_refused"]) == (0, {})

    rig.switch(0, "down")
    until(lambda: rig.paths() == {"lan0": False, "lan1": True})
    assert (
        "no longer reached over lan0 (10.77.0.2:21941), but only over lan1"
        in a.attempt("doctor").stdout
    )
    assert 'msnet_path_up{interface="lan0",peer="b"} 0.0' in a.msnet("metrics")
    assert "lan0 (down), lan1" in a.msnet("stats")


def test_a_host_whose_firewall_drops_everything_is_unreachable_until_it_is_back(studio):
    a, b = studio.start("ab")
    for machine in (a, b):
        machine.net.drop(f"ip saddr {(b if machine is a else a).net.address}")
    until(lambda: a.hosts() == ["a"])
    assert "b at 10.77.0.2:21941 does not answer" in a.attempt("doctor").stdout
    for machine in (a, b):
        machine.heal()
    studio.meet(a, b)
    assert a.call("stats")["strangers"] == []


def test_the_table_of_stats_shows_the_events_that_were_left_out(studio):
    _, b, keys, _ = studio.patched_pair()
    b.net.drop("meta l4proto udp @th,105,7 < 16")  # so that nothing is restated yet
    b.net.drop(FIRST_EVENTS_PACKET.replace("== 0", "< 2"))
    keys.write("b0 63 01 b0 62 02")
    time.sleep(0.3)
    keys.write("b0 06 05")
    until(lambda: b.peer("a")["events_dropped"] == 1)
    assert "events dropped: 1 from a" in b.msnet("stats")


def test_a_profile_travels_in_the_studio_document(studio):
    a, _, _, _ = studio.patched_pair()
    a.msnet("connect", "keys", "b:synth", "--profile", "direct")
    a.msnet("studio", "save", path := studio.folder / "show.toml")
    a.msnet("disconnect", "keys", "b:synth")
    a.msnet("studio", "open", path)
    assert [each["profile"] for each in a.msnet("list", "--json")["connections"]] == ["direct"]


def test_a_desk_counts_a_thousand_bare_gos_through_random_outages(studio):
    a, b, keys, desk = studio.patched_pair("--profile", "live")
    random, go = Random(1), bytes.fromhex("f0 7f 01 02 01 01 f7")

    def press(times, seconds):
        for _ in range(times):
            keys.write(go)
            time.sleep(seconds / times)

    for outage in random.sample([0.05, 0.1, 0.2, 0.4, 0.7, 1, 1.5, 2, 2.5, 3], 10):
        press(50, random.uniform(0.3, 0.8))
        sides = random.choice([[a], [b], [a, b]])  # either direction, or both
        for side in sides:
            side.net.drop("meta l4proto udp")
        press(50, outage - 0.04)
        for side in sides:
            side.net.script("nft", "flush ruleset")
    keys.write("c0 01")
    until(lambda: b"\xc0\x01" in desk.messages and len(desk.messages) > 1000)
    time.sleep(1)
    assert desk.messages.count(go) == 1000 and "lost_cues" not in a.call("stats")

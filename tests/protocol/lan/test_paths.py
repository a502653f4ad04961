"""Two networks at once."""

import pytest

from msnet_protocol.lan.settings import PROFILES
from tests.rig.virtual import MS, ROUTE, SECOND, TwoNetworks, dump


def states(player, other="b"):
    paths = player.host.members[other].peer.paths
    return {path.network: path.is_up(player.station.now) for path in paths.all}


@pytest.mark.parametrize(
    ("profile", "key", "is_one_jittery"),
    [("classic", None, False), ("classic", b"k" * 32, True), ("direct", None, False)],
)
def test_twenty_cuts_lose_double_and_delay_nothing(profile, key, is_one_jittery):
    lan = TwoNetworks()
    if is_one_jittery:
        lan.switches["one"].delay, lan.switches["one"].jitter = 10 * MS, 8 * MS
    a, b = lan.pair(profile=PROFILES[profile], key=key)
    random, start = lan.world.random, lan.world.now
    for turn in range(20):
        switch, cut_at = lan.switches[random.choice(["one", "two"])], start + turn * 2 * SECOND
        lan.world.at(cut_at + random.randrange(200 * MS), setattr, switch, "loss", 1)
        lan.world.at(cut_at + random.randrange(SECOND, 2 * SECOND), setattr, switch, "loss", 0)
        lan.world.at(cut_at, lambda: a.play(dump(60_000), route=ROUTE._replace(source=2)))
    played = lan.scale(a, 4000)
    lan.run(2 * SECOND)
    notes = [(date, raw) for date, raw in b.heard if raw[0] != 0xF0]
    assert [raw for _, raw in notes] == [raw for _, raw in played]
    delays = [heard - date for (heard, _), (date, _) in zip(notes, played, strict=True)]
    assert delays == pytest.approx([PROFILES[profile].delay] * 4000, abs=MS // 2)
    assert [raw for _, raw in b.heard if raw[0] == 0xF0] == [dump(60_000)] * 20
    counters = b.host.counters["a"]
    assert (counters.packets_lost, b.host.refused, a.host.refused) == (0, {}, {})


@pytest.mark.parametrize("network", ["one", "two"])
def test_an_idle_studio_knows_within_three_seconds_that_a_path_is_down_or_back(network):
    lan = TwoNetworks()
    a, b = lan.pair()
    for loss, seconds in ((0, 3), (1, 3), (1, 100), (0, 3)):
        lan.switches[network].loss = loss
        lan.run(seconds * SECOND)
        assert states(a) == states(b, "a") == {"one": True, "two": True} | {network: not loss}
    lan.switches["one" if network == "two" else "two"].loss = 1
    played = lan.scale(a, 10)
    lan.run(SECOND)
    assert b.messages == [raw for _, raw in played]


def test_the_clock_follows_the_better_path():
    lan = TwoNetworks()
    lan.switches["one"].delay, lan.switches["one"].jitter = 10 * MS, 8 * MS
    a, _ = lan.pair()
    lan.scale(a, 500)
    peer = a.host.members["b"].peer
    assert (peer.address, peer.clock.round_trip < MS) == (("two", "b"), True)

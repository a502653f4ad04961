"""The hosts of a large studio send in turn."""

import itertools

import pytest

from msnet_protocol.lan.stream import sending_slot
from msnet_protocol.lan.wire import PacketKind
from tests.rig.virtual import MS, SECOND, Lan, kind_of


def play_together(names):
    """Return when each host's packet left, and how long each note took."""
    lan, left_at = Lan(), {}
    players = [lan.add(name, repair=False) for name in names]
    lan.run(5 * SECOND)

    def watch(datagram, source, destination):
        if kind_of(datagram) == PacketKind.EVENTS:
            left_at[source] = lan.world.now - start
        return False

    start, lan.drops = lan.world.now, watch
    for player, neighbour in zip(players, [*names[1:], names[0]], strict=True):
        player.play("90 3c 40", to=neighbour)
    lan.run(SECOND)
    return sorted(left_at.values()), [player.heard[0][0] - start for player in players]


def test_a_large_studio_spreads_its_packets_over_the_period_and_keeps_time(monkeypatch):
    monkeypatch.setattr(sending_slot, "MIN_HOSTS", 5)
    left_at, delays = play_together("abcde")
    gaps = [later - earlier for earlier, later in itertools.pairwise(left_at)]
    assert gaps == pytest.approx([10 * MS] * 4, abs=MS / 2)
    assert left_at[-1] <= 50 * MS
    assert delays == pytest.approx([80 * MS] * 5, abs=MS / 2)


def test_a_small_studio_groups_for_the_whole_period():
    assert play_together("abcde")[0] == pytest.approx([50 * MS] * 5, abs=10)

"""Several hosts under random faults. Nothing sticks, doubles, reorders or arrives in part."""

from collections import defaultdict

import pytest

from msnet_protocol.lan.notices import Arrived, HostLeft
from msnet_protocol.lan.wire import Route
from msnet_protocol.midi.event import Event
from msnet_protocol.midi.held import Held
from tests.rig.virtual import MS, SECOND, Lan, dump

NAMES = "abc"


def check(player):
    """Returns how many numbered messages the player heard."""
    held, last, heard = defaultdict(Held), {}, 0
    for notice in player.notices:
        if isinstance(notice, HostLeft):
            held.pop(notice.host, None)
        for event in notice.events if isinstance(notice, Arrived) else ():
            held[notice.host].follow(event)
            status = event.raw[0]
            if status == 0xF0:
                size = int(event.raw[4:9])
                assert event.raw[9:] == dump(size)[9:]
            if status in (0xA0, 0xF0):
                number = event.raw[1:3] if status == 0xA0 else event.raw[2:4]
                assert number > last.get((notice.host, status), b"")
                last[notice.host, status] = number
                heard += 1
    assert not any(each.strikes for each in held.values())
    return heard


@pytest.mark.parametrize("seed", range(8))
def test_random_faults(seed):
    lan = Lan(seed)
    random, switch = lan.world.random, lan.switch

    def boot(name):
        return lan.add(name, drift_ppm=random.uniform(-200, 200))

    players = {name: boot(name) for name in NAMES}
    down = defaultdict(Held)
    heard = 0
    for step in range(1, 3000):
        if step % 150 == 0:
            switch.delay = random.choice([200, 10 * MS, 40 * MS])
            switch.jitter, switch.loss = switch.delay * 0.9, random.choice([0, 0.05, 0.3])
            switch.duplication, switch.burst = random.choice([0, 0.2]), random.choice([1, 4])
            cut = {(random.choice(NAMES), random.choice(NAMES)) for _ in range(random.randrange(4))}
            lan.drops = lambda datagram, *ends, cut=cut: ends in cut
            if random.random() < 0.3:
                name = random.choice(NAMES)
                players[name].station.is_running = False
                players[name] = boot(name)
        source, destination = random.sample(NAMES, 2)
        number, size = bytes([step >> 7, step & 127]), random.choice([20, 20, 2500, 9000])
        raw = random.choice([
            bytes([0xA0]) + number,
            bytes([0xA0]) + number,
            bytes([random.choice([0x90, 0x80]), 60 + random.randrange(3), 64]),
            bytes([0xB0, 64, random.choice([0, 127])]),
            b"\xf0\x7d" + number + b"%05d" % size + dump(size)[9:],
        ])  # fmt: skip
        down[source, destination].follow(Event(raw))
        players[source].play(raw, destination, Route(1, (1,)))
        lan.run(random.randrange(40 * MS))
    for (source, destination), held in down.items():
        for event in held.release():
            players[source].play(event.raw, destination)
    lan.run(SECOND)
    lan.drops, switch.loss = lambda *packet: False, 0
    lan.run(10 * SECOND)
    for player in players.values():
        heard += check(player)
        assert len(player.host.members) == len(NAMES) - 1
    assert heard > 20

"""Several hosts under random faults. Nothing sticks, doubles, reorders or arrives in part.

And all that is sent well clear of a fault arrives.
"""

from collections import defaultdict
from itertools import count, permutations

import pytest

from msnet_protocol.lan.notices import EventsArrivedNotice, HostLeftNotice
from tests.rig.synth import Synth
from tests.rig.virtual import MS, SECOND, Lan, dump

NAMES = "abc"
PATHS = list(permutations(NAMES, 2))
RECOVERY = 6 * SECOND  # for hosts to give each other up, and meet again
CROSSING = 3 * SECOND  # for a message to arrive, even if it queues behind transfers


def is_numbered(raw):
    return raw[0] in (0xA0, 0xF0)


def check(player):
    """Returns the numbered messages that the player heard, each with its sender."""
    synths, last, heard = defaultdict(Synth), {}, set()
    for notice in player.notices:
        if isinstance(notice, HostLeftNotice):
            synths.pop(notice.host, None)  # on this notice, a node releases all
        for event in notice.events if isinstance(notice, EventsArrivedNotice) else ():
            synths[notice.host].hear(event.raw)
            status = event.raw[0]
            if status == 0xF0:
                size = int(event.raw[4:9])
                assert event.raw[9:] == dump(size)[9:]
            if is_numbered(event.raw):
                number = event.raw[1:3] if status == 0xA0 else event.raw[2:4]
                assert number > last.get((notice.host, status), b"")
                last[notice.host, status] = number
                heard.add((notice.host, player.name, event.raw))
    if player.station.is_running:
        assert [stuck for synth in synths.values() for stuck in synth.unsettled()] == []
    return heard


def releases(synth):
    offs = [bytes([0x80 | channel, note, 64]) for channel, note in synth.voices.elements()]
    return offs + [bytes([0xB0 | channel, pedal, 0]) for channel, pedal in synth.pedals]


def message(random, step):
    number, size = bytes([step >> 7, step & 127]), random.choice([20, 20, 2500, 9000])
    return random.choice([
        bytes([0xA0]) + number,
        bytes([0xA0]) + number,
        bytes([random.choice([0x90, 0x80]), 60 + random.randrange(3), 64]),
        bytes([0xB0, 64, random.choice([0, 127])]),
        b"\xf0\x7d" + number + b"%05d" % size + dump(size)[9:],
    ])  # fmt: skip


@pytest.mark.parametrize("seed", range(8))
def test_random_faults(seed):
    lan = Lan(seed)
    world, random, switch = lan.world, lan.world.random, lan.switch
    everyone = []  # with those that were killed

    def boot(name):
        everyone.append(lan.add(name, drift_ppm=random.uniform(-200, 200)))
        return everyone[-1]

    def make_trouble():
        switch.delay = random.choice([200, 10 * MS, 40 * MS])
        switch.jitter, switch.loss = switch.delay * 0.9, random.choice([0, 0.05, 0.3])
        switch.duplication, switch.burst = random.choice([0, 0.2]), random.choice([1, 4])
        cut = {(random.choice(NAMES), random.choice(NAMES)) for _ in range(random.randrange(4))}
        lan.drops = lambda datagram, *ends: ends in cut
        if random.random() < 0.3:
            name = random.choice(NAMES)
            players[name].station.is_running = False
            players[name] = boot(name)

    def mend():
        switch.delay = random.choice([200, 10 * MS])  # its jitter is within the compensation
        switch.jitter, switch.loss = switch.delay * 0.9, 0
        lan.drops = lambda *packet: False

    def play(steps):
        """Returns the numbered messages, each with its date and its two ends."""
        sent = []
        for _ in range(steps):
            path, raw = random.choice(PATHS), message(random, next(numbers))
            meant[path].hear(raw)
            players[path[0]].play(raw, path[1])
            sent += [(world.now, (*path, raw))] if is_numbered(raw) else []
            lan.run(random.randrange(40 * MS))
        return sent

    players = {name: boot(name) for name in NAMES}
    meant, numbers, owed = defaultdict(Synth), count(1), set()
    for spell in range(20):
        if spell in (7, 14):
            mend()
            mended_at, sent = world.now, play(800)
            owed |= {m for date, m in sent if mended_at + RECOVERY < date < world.now - CROSSING}
        make_trouble()
        play(150)
    for (source, destination), synth in meant.items():
        for raw in releases(synth):
            players[source].play(raw, destination)
    lan.run(SECOND)
    lan.drops, switch.loss = lambda *packet: False, 0
    lan.run(10 * SECOND)
    heard = {each for player in everyone for each in check(player)}
    assert all(len(player.host.members) == len(NAMES) - 1 for player in players.values())
    assert len(owed) > 300
    assert owed - heard == set()

"""A dump passes nothing that its source sent earlier."""

import pytest

from msnet_protocol.lan.notices import RouteEndedNotice
from msnet_protocol.lan.settings import PROFILES
from msnet_protocol.lan.wire import PacketKind, RouteHeader
from tests.rig.virtual import MS, SECOND, Lan, dump, kind_of

BEFORE, AFTER = b"\xa0\x00\x01", b"\xa0\x00\x02"
in_pieces_or_transferred = pytest.mark.parametrize("size", [20, 3000, 9000])


def hold_up_next_events(lan, duration):
    def drops(datagram, source, destination):
        if kind_of(datagram) != PacketKind.EVENTS:
            return False
        lan.drops = lambda *packet: False
        lan.world.at(lan.world.now + duration, lan.switch.transmit, datagram, source, destination)
        return True

    lan.drops = drops


@in_pieces_or_transferred
@pytest.mark.parametrize("pause", [0, 20 * MS])
def test_a_dump_keeps_its_place_among_the_events_of_one_group(size, pause):
    lan = Lan()
    a, b = lan.pair()
    sent = [BEFORE, dump(size), AFTER]
    expected = []
    for raw in sent:
        expected.append(lan.world.now + 80 * MS)
        a.play(raw)
        if pause:
            lan.run(pause)
    lan.run(SECOND)
    assert b.messages == sent
    assert [date for date, _ in b.heard] == pytest.approx(expected, abs=10)


def test_what_follows_two_quick_transfers_stays_behind_both():
    lan = Lan()
    a, b = lan.pair()
    sent = [BEFORE, dump(9000), dump(9001), AFTER]
    for raw in sent:
        a.play(raw)
    lan.run(SECOND)
    assert b.messages == sent


@in_pieces_or_transferred
@pytest.mark.parametrize(("held_up", "survivors"), [(60 * MS, [BEFORE]), (400 * MS, [])])
def test_a_slow_packet_plays_before_the_dump_or_not_at_all(size, held_up, survivors):
    lan = Lan()
    a, b = lan.pair(repair=False)
    hold_up_next_events(lan, held_up)
    a.play(BEFORE)
    lan.run(55 * MS)
    a.play(dump(size))
    lan.run(SECOND)
    assert b.messages == [*survivors, dump(size)]


def test_a_packet_that_is_sent_again_plays_whole_before_the_dumps_that_waited_for_it():
    lan = Lan(delay=20 * MS)
    a, b = lan.pair()
    lan.drop_nth(PacketKind.EVENTS, 1)
    a.play(dump(20))
    a.play(BEFORE)
    lan.run(55 * MS)
    a.play(dump(21))
    lan.run(SECOND)
    assert b.messages == [dump(20), BEFORE, dump(21)]


@in_pieces_or_transferred
def test_a_corrected_clock_does_not_put_a_dump_first(size):
    lan = Lan()
    a, b = lan.pair()
    clock = b.host.members["a"].peer.clock
    offset = clock.offset
    clock.offset = lambda now: offset(now) + 300 * MS
    a.play(BEFORE)
    lan.run(55 * MS)
    clock.offset = lambda now: offset(now) - 100 * MS
    a.play(dump(size))
    lan.run(SECOND)
    assert b.messages == [BEFORE, dump(size)]


def test_a_transfer_that_waits_for_a_lost_packet_is_delivered_when_its_host_leaves():
    lan = Lan()
    a, b = lan.pair(repair=False)
    lan.drop_nth(PacketKind.EVENTS, 1)
    a.play(BEFORE)
    a.play(dump(9000))
    lan.run(10 * MS)
    a.station.leave()
    lan.run(MS)
    assert b.messages == [dump(9000)]


@pytest.mark.parametrize("seed", range(24))
def test_no_dump_passes_anything_on_a_bad_link_between_hosts_that_just_met(seed):
    lan = Lan(seed)
    random, switch = lan.world.random, lan.switch
    switch.delay = random.choice([200, 5 * MS, 30 * MS])
    switch.jitter, switch.duplication = 0.9 * switch.delay, random.choice([0, 0.1])
    settings = {"profile": random.choice([*PROFILES.values()]), "repair": seed % 3 > 0}
    a, b = (lan.add(name, drift_ppm=random.uniform(-200, 200), **settings) for name in "ab")
    while "b" not in a.host.members or "a" not in b.host.members:
        lan.run(MS)
    switch.loss = random.choice([0, 0.03, 0.15])
    sent = {1: [], 2: []}
    for step in range(300):
        source, number = random.choice([1, 2]), bytes([step >> 7, step & 127])
        size = random.choice([0] * 9 + [20, 2500, 5000])
        raw = b"\xf0\x7d" + number + dump(size)[4:] if size else b"\xa0" + number
        sent[source].append(raw)
        a.play(raw, route=RouteHeader(source, (1,)))
        lan.run(random.choice([0, MS, 20 * MS, 60 * MS]))
    lan.run(30 * SECOND)
    for messages in sent.values():
        heard = [messages.index(raw) for raw in b.messages if raw in messages]
        dumps = [place for place, index in enumerate(heard) if messages[index][0] == 0xF0]
        assert dumps
        assert [heard[place] for place in dumps if min(heard[place:]) < heard[place]] == []
        if settings["repair"]:
            assert len(dumps) == sum(raw[0] == 0xF0 for raw in messages)


def test_a_dump_with_the_real_time_id_keeps_its_place_in_a_bank():
    lan = Lan()
    a, b = lan.pair()
    sent = [dump(65_536), b"\xf0\x7f" + dump(513)[2:], dump(513)]
    for raw in sent:
        a.play(raw)
    lan.run(SECOND)
    assert b.messages == sent


@pytest.mark.parametrize("loss", [0, 0.2])
@pytest.mark.parametrize("bank", [[dump(5000)], [dump(4096)] * 128, [dump(20)]], ids=len)
def test_a_program_change_and_what_follows_it_wait_for_the_dumps_before(bank, loss):
    lan = Lan()
    a, b = lan.pair()
    lan.switch.loss = loss
    sent = [b"\xc0\x04", *bank, b"\xb0\x00\x01", b"\xc0\x05", AFTER, dump(30), b"\xc0\x06"]
    for raw in sent:
        a.play(raw)
    lan.run(20 * SECOND)
    healed = [*sent[:-1], b"\xb0\x00\x01", sent[-1]]  # a program is made good with its bank
    assert b.messages == (healed if b.host.counters["a"].events_healed else sent)


def test_clock_passes_a_program_change_that_waits_and_the_end_of_the_route_does_not():
    lan = Lan()
    a, b = lan.pair()
    for raw in (dump(2**20), b"\xc0\x05", b"\x90\x3c\x40", b"\xf8"):
        a.play(raw)
    a.host.end("b", RouteHeader(1, (1,)), a.station.now)
    lan.run(5 * SECOND)
    assert [raw[0] for raw in b.messages] == [0xF8, 0xF0, 0xC0, 0x90]
    assert isinstance(b.notices[-1], RouteEndedNotice)


def test_on_classic_a_program_change_behind_a_reset_is_still_on_time():
    lan = Lan()
    a, b = lan.pair()
    for raw in (dump(11), b"\xc0\x05", dump(11), b"\xc0\x06", AFTER):
        a.play(raw)
    due = lan.world.now + 80 * MS
    lan.run(SECOND)
    assert [date for date, _ in b.heard] == pytest.approx([due] * 5, abs=10)


@pytest.mark.parametrize("loss", [0, 0.2])
def test_a_long_real_time_sysex_keeps_its_place_in_a_bank(loss):
    lan = Lan()
    a, b = lan.pair()
    lan.switch.loss = loss
    tuning = b"\xf0\x7f\x7f\x08\x02" + bytes(500) + b"\xf7"
    bank = [tuning, dump(20_000), tuning, dump(600), tuning]
    for message in bank:
        a.play(message)
    lan.run(5 * SECOND)
    assert b.messages == bank

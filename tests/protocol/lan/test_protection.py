"""The first loss on a clean link is not heard, and what a long one swallowed is made good."""

import itertools

import pytest
from hypothesis import given
from hypothesis import strategies as st

from msnet_protocol.lan.recovery.route_state import RouteMidiState
from msnet_protocol.lan.settings import PROFILES
from msnet_protocol.lan.wire import PacketKind
from tests.rig.virtual import MS, ROUTE, SECOND, Lan, kind_of

PHRASE = [
    "fa, f8, 90 3c 40",
    "f8, fc, b0 00 01, c0 05, 90 01 7f",
    "f2 10 00, f0 7f 7f 06 02 f7, f0 41 10 f7",
    "80 3c 40, 80 01 40",
]


def play_phrase(profile, drops):
    """What is heard, and when, to the millisecond; and how many packets there were."""
    lan = Lan()
    a, b = lan.pair(profile=PROFILES[profile])
    start, numbers = lan.world.now, itertools.count()
    lan.drops = lambda *packet: drops(next(numbers), lan.world.now - start)
    for step in PHRASE:
        for message in step.split(", "):
            a.play(message)
        lan.run(70 * MS)
    lan.run(500 * MS)
    return [(round((date - start) / MS), raw.hex(" ")) for date, raw in b.heard], len(lan.sent)


@pytest.mark.parametrize("profile", PROFILES)
def test_dropping_any_one_packet_changes_nothing_that_is_heard(profile):
    clean, count = play_phrase(profile, lambda number, time: False)
    assert [raw for _, raw in clean] == ", ".join(PHRASE).split(", ")
    for victim in range(count):
        assert play_phrase(profile, lambda number, time, n=victim: number == n)[0] == clean, victim


def test_on_classic_no_outage_of_10_ms_is_heard():
    clean, _ = play_phrase("classic", lambda number, time: False)
    for start in range(0, 300 * MS, 4 * MS):
        heard, _ = play_phrase("classic", lambda _, time, t=start: t <= time <= t + 10 * MS)
        assert heard == clean, start


def test_at_5_percent_loss_from_the_first_packet_9999_in_10000_are_on_time():
    lan = Lan(2)
    a, b = lan.pair()
    lan.switch.loss = 0.05
    played = lan.scale(a, 60_000, step=2 * MS)
    lan.run(SECOND)
    dates = {raw: date for date, raw in b.heard}
    assert sum(abs(dates.get(raw, 0) - date - 80 * MS) >= MS for date, raw in played) <= 6


def test_repeats_back_off_while_packets_queue():
    lan = Lan()
    a, _ = lan.pair()
    lan.switch.delay = 40 * MS
    lan.scale(a, 300)
    repeats = a.host.counters["b"].repeats_sent
    lan.scale(a, 100)
    assert a.host.counters["b"].repeats_sent == repeats
    lan.switch.delay = 100
    lan.scale(a, 500)
    assert a.host.counters["b"].repeats_sent > repeats


def after_an_outage(heard, missed, ends=False):
    lan = Lan()
    a, b = lan.pair()
    for messages, loss in ((heard, 0), (missed, 1)):
        lan.switch.loss = loss
        b.heard.clear()
        for message in filter(None, messages.split(", ")):
            a.play(message)
        if ends and loss:
            a.host.end("b", ROUTE, a.station.now)
            a.station.wake()
        lan.run(500 * MS)
    lan.switch.loss = 0
    lan.run(2 * SECOND)
    return ", ".join(raw.hex(" ") for raw in b.messages)


LOCATE, PLAY, STOP = (
    "f0 7f 7f 06 44 06 01 21 02 03 04 00 f7",
    "f0 7f 7f 06 02 f7",
    "f0 7f 7f 06 01 f7",
)


@pytest.mark.parametrize(
    ("heard", "missed", "cure"),
    [
        ("fa, f8", "fc", "fc"),
        ("", "fa, f8, f8", "fa, f8, f8"),
        ("fa, f8", "f8, f8, f8", "f8, f8, f8"),
        ("fa", "f8, " * 62, "fc, f2 0a 00, fb, f8, f8"),
        ("fa, f8", "fc, f2 20 01", "fc, f2 20 01"),
        ("fa, fc", "f2 20 01, fb, f8", "f2 20 01, fb, f8"),
        ("fc", "fb, f8", "fb"),
        ("f8", "f8, f8", ""),
        (PLAY, STOP, STOP),
        (f"{LOCATE}, {PLAY}, {STOP}", LOCATE, LOCATE),
        (STOP, f"{LOCATE}, f0 7f 7f 06 06 f7", f"{LOCATE}, f0 7f 7f 06 06 f7"),
        (PLAY, f"{STOP}, {LOCATE}", f"{STOP}, {LOCATE}"),
        (f"{PLAY}, f0 7f 7f 06 06 f7", "f0 7f 7f 06 07 f7", "f0 7f 7f 06 07 f7"),
        (PLAY, "f0 7f 01 06 01 f7, f0 7f 02 06 01 f7", "f0 7f 01 06 01 f7, f0 7f 02 06 01 f7"),
        ("f3 01", "f3 02, fa", "f3 02, fa"),
        (f"fa, {LOCATE}, {PLAY}", "b0 07 01", "b0 07 01"),
    ],
)
def test_after_an_outage_a_follower_runs_or_stops_where_its_leader_does(heard, missed, cure):
    assert after_an_outage(heard, missed) == cure


def test_what_a_source_said_last_is_made_good_though_it_has_gone():
    assert after_an_outage("fa, c0 01, b0 07 40", "c0 05, fc", ends=True) == "c0 05, fc"


TRANSPORT = st.lists(st.sampled_from(["f8"] * 6 + ["fa", "fb", "fc", "f2 05 00", "f2 00 01"]))


@given(TRANSPORT, TRANSPORT)
def test_a_healed_follower_agrees_with_one_that_missed_nothing(heard, missed):
    def follow(messages):
        is_running, ticks = False, 0
        for raw in messages:
            ticks = {0xFA: 0, 0xF8: ticks + is_running}.get(raw[0], ticks)
            ticks = 6 * (raw[1] + 128 * raw[2]) if raw[0] == 0xF2 else ticks
            is_running = {0xFA: True, 0xFB: True, 0xFC: False}.get(raw[0], is_running)
        return is_running, ticks if is_running else ticks // 6

    heard, missed = ([bytes.fromhex(each) for each in part] for part in (["fa", *heard], missed))
    sender, receiver = RouteMidiState(), RouteMidiState()
    for raw in heard:
        receiver.follow(raw)
    for raw in heard + missed:
        sender.follow(raw)
    cure = receiver.repair_transport(sender.restate_transport())
    assert follow(heard + cure) == follow(heard + missed)


@pytest.mark.parametrize("seed", range(12))
def test_no_data_reaches_a_parameter_that_it_was_not_sent_to(seed):
    lan = Lan(seed)
    a, b = lan.pair(profile=PROFILES["live"])
    random, sent, loss = lan.world.random, set(), 0.02 + 0.05 * seed
    lan.drops = lambda datagram, *_: (
        kind_of(datagram) == PacketKind.EVENTS and random.random() < loss
    )
    for value in range(128):
        sent.add(setting := (random.randrange(4), random.randrange(4), value))
        for control, part in zip((99, 98, 6), setting, strict=True):
            a.play(bytes([0xB0, control, part]))
            lan.run(4 * MS)
    lan.run(SECOND)
    controls, got = {}, []
    for _, control, value in b.messages:
        controls[control] = value
        got += [(controls.get(99), controls.get(98), value)] * (control == 6)
    assert set(got) <= sent
    assert {each[:2]: each[2] for each in got} == {each[:2]: each[2] for each in sorted(sent)}

import pytest

from msnet_protocol.lan.notices import RouteEndedNotice
from msnet_protocol.lan.recovery.route_state import RouteMidiState
from msnet_protocol.lan.wire import PacketKind
from tests.rig.virtual import MS, ROUTE, SECOND, Lan, kind_of


def test_on_a_clean_link_repair_adds_one_copy():
    counts = []
    for repair in (True, False):
        lan = Lan()
        a, b = lan.pair(repair=repair)
        for message in ["90 3c 40", "b0 40 7f", "c0 05", "80 3c 40"] * 10:
            a.play(message)
            lan.run(130 * MS)
        counts.append((lan.count(PacketKind.EVENTS), len(b.messages)))
    assert counts == [(80, 40), (40, 40)]


def test_a_note_whose_release_was_the_last_packet_stops_within_250_ms():
    lan = Lan()
    a, b = lan.pair()
    lan.drop_nth(PacketKind.EVENTS, 3, 4)
    a.play("90 3c 40")
    lan.run(SECOND)
    released = lan.world.now
    a.play("80 3c 40")
    lan.run(5 * SECOND)
    assert [raw.hex(" ") for raw in b.messages] == ["90 3c 40", "80 3c 40"]
    assert b.heard[-1][0] - released < 250 * MS
    assert lan.count(PacketKind.EVENTS) < 16


def test_at_5_percent_loss_repeats_bring_999_in_1000_on_time_and_losses_stay_exact():
    lan = Lan(1)
    a, b = lan.pair()
    dropped = []

    def drops(datagram, source, destination):
        is_dropped = lan.world.random.random() < 0.05
        dropped.append(is_dropped and kind_of(datagram) == PacketKind.EVENTS)
        return is_dropped

    lan.drops = drops
    lan.scale(a, 500)
    lan.run(SECOND)
    b.heard.clear()
    played = lan.scale(a, 20_000)
    lan.run(2 * SECOND)
    dates = {raw: date for date, raw in b.heard}
    assert len(dates) == len(b.heard)
    assert sum(abs(dates.get(raw, 0) - date - 80 * MS) < MS for date, raw in played) >= 19_980
    assert b.host.counters["a"].packets_lost == sum(dropped)


def test_the_further_repeats_stop_30_seconds_after_the_last_loss():
    lan = Lan()
    a, _ = lan.pair()
    lan.drop_nth(PacketKind.EVENTS, 1)
    lan.scale(a, 310, step=100 * MS)
    repeats = a.host.counters["b"].repeats_sent
    lan.scale(a, 50, step=100 * MS)
    assert repeats > 2 * 310
    assert a.host.counters["b"].repeats_sent == repeats + 50


@pytest.mark.parametrize("seed", range(5))
def test_after_a_blackout_all_is_right_within_250_ms(seed):
    lan = Lan(seed)
    a, b = lan.pair()
    for message in ("90 3c 40", "b0 40 7f", "b0 07 10"):
        a.play(message)
    lan.run(SECOND)
    lan.switch.loss = 1
    for message in ("80 3c 40", "b0 40 00", "b0 07 55", "90 3e 40"):
        a.play(message)
        lan.run(500 * MS)
    lan.switch.loss, returned = 0.3 * (seed > 0), lan.world.now
    lan.run(SECOND)
    assert [raw.hex(" ") for raw in b.messages[3:]] == ["80 3c 40", "b0 40 00", "b0 07 55"]
    assert b.heard[-1][0] - returned < 250 * MS


def test_the_end_of_a_route_is_repeated_until_it_arrives():
    lan = Lan()
    a, b = lan.pair()
    a.play("90 3c 40")
    lan.run(SECOND)
    lan.drop_nth(PacketKind.EVENTS, *range(1, 9))
    a.host.end("b", ROUTE, a.station.now)
    a.station.wake()
    lan.run(SECOND)
    assert isinstance(b.notices[-1], RouteEndedNotice)


@pytest.mark.parametrize(
    ("heard", "missed", "cure"),
    [
        ("", "90 3c 40", ""),
        ("90 3c 40, 90 3c 40, 80 3c 40", "80 3c 40", "80 3c 40"),
        ("90 3c 40, 90 3c 40", "80 3c 40, 90 3c 00", "80 3c 40, 80 3c 40"),
        ("91 3c 40, 92 3c 40, e1 00 50", "81 3c 40, e1 00 40, d2 30", "81 3c 40, e1 00 40, d2 30"),
        ("c0 05", "b0 00 01, b0 20 02, c0 05", "b0 00 01, b0 20 02, c0 05"),
        ("", "b0 00 01, c0 05, b0 00 03", "b0 00 01, c0 05, b0 00 03"),
        ("b0 65 00", "b0 64 00, b0 06 0c", "b0 65 00, b0 64 00, b0 06 0c"),
        (
            "",
            "b0 63 01, b0 62 02, b0 06 03, b0 65 7f, b0 64 7f",
            "b0 63 01, b0 62 02, b0 06 03, b0 65 7f, b0 64 7f",
        ),
        ("b0 65 00, b0 64 00, b0 06 02", "b0 60 00", "b0 65 00, b0 64 00, b0 60 00"),
        ("90 3c 40, b0 40 7f", "b0 7b 00, b0 79 00, b0 7e 01", "80 3c 40, b0 40 00, b0 7e 01"),
        ("b0 07 01, b0 27 05", "b0 07 02, b0 27 05", "b0 07 02, b0 27 05"),
    ],
)
def test_healing_plays_only_the_difference(heard, missed, cure):
    sender, receiver = RouteMidiState(), RouteMidiState()
    for text, listeners in ((heard, [sender, receiver]), (missed, [sender])):
        for message in filter(None, text.split(", ")):
            for playing in listeners:
                playing.follow(bytes.fromhex(message))

    def repair():
        cures = [raw for state in sender.restate() for raw, _ in receiver.repair(state)]
        return ", ".join(raw.hex(" ") for raw in cures)

    assert (repair(), repair()) == (cure, "")


def test_the_fullest_channel_fits_one_packet():
    lan = Lan()
    a, _ = lan.pair()
    lan.switch.loss = 0.5
    for number in range(128):
        for message in (
            [0x90, number, 1],
            [0xB0, number % 96, 1],
            [0xB0, 99, number],
            [0xB0, 6, 1],
            [0xB0, 38, 1],
        ):
            a.play(bytes(message), route=ROUTE._replace(destinations=tuple(range(32))))
    lan.run(SECOND)
    assert max(len(datagram) for _, datagram in lan.sent) <= 1200

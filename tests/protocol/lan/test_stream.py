from itertools import pairwise

import pytest

from msnet_protocol.lan import wire
from msnet_protocol.lan.discovery import peer
from msnet_protocol.lan.settings import PROFILES
from msnet_protocol.lan.wire import PacketKind, RouteHeader
from tests.rig.virtual import HOURS, MS, SECOND, Lan, dump, kind_of


def delays(played, listener):
    dates = {raw: date for date, raw in listener.heard}
    return [(dates[raw] - date) / MS for date, raw in played]


@pytest.mark.parametrize("copies", [1, 2])
def test_events_play_80_ms_later_in_20_packets_a_second(copies):
    lan = Lan()
    a, b = lan.pair(repair=copies == 2)
    played = lan.scale(a, 5000, step=MS)
    lan.run(100 * MS)
    assert b.messages == [raw for _, raw in played]
    assert delays(played, b) == pytest.approx([80] * 5000, abs=0.01)
    assert 95 <= lan.count(PacketKind.EVENTS) / copies <= 101
    assert sum(source == "a" for source, _ in lan.sent) <= 100 * copies + 15


def test_a_full_packet_leaves_at_once_at_six_bytes_an_event():
    lan = Lan()
    a, b = lan.pair()
    lan.scale(a, 1000, step=10)
    sizes = [len(datagram) for _, datagram in lan.sent if kind_of(datagram) == PacketKind.EVENTS]
    assert len(sizes) == 4
    assert max(sizes) <= wire.MAX_PACKET
    assert sum(sizes) / len(b.heard) < 6


def test_both_forms_of_note_off_pass_unchanged():
    lan = Lan()
    a, b = lan.pair()
    for message in (sent := ["80 3c 40", "90 3c 00", "f8", "f1 23", "f0 7f 7f 06 02 f7"]):
        a.play(message)
    lan.run(SECOND)
    assert [raw.hex(" ") for raw in b.messages] == sent


@pytest.mark.parametrize("lost", [(3,), (1, 2, 3), (9, 10), (1, 5, 10)])
def test_losses_are_counted_exactly_even_at_the_end_of_a_burst(lost):
    lan = Lan()
    a, b = lan.pair(repair=False)
    lan.drop_nth(PacketKind.EVENTS, *lost)
    played = lan.scale(a, 10, step=55 * MS)
    lan.run(SECOND)
    counters = b.host.counters["a"]
    assert (counters.packets_lost, counters.packets_received) == (len(lost), 10 - len(lost))
    assert b.messages == [raw for number, (_, raw) in enumerate(played, 1) if number not in lost]


def test_duplicates_are_dropped_and_reordering_is_put_right():
    lan = Lan(delay=10 * MS, jitter=8 * MS, duplication=0.3)
    a, b = lan.pair(repair=False)
    played = lan.scale(a, 20_000, step=20)
    lan.run(SECOND)
    assert b.messages == [raw for _, raw in played]
    assert b.host.counters["a"].packets_lost == 0


def test_a_late_event_plays_at_once_and_is_counted():
    lan = Lan()
    a, b = lan.pair()
    lan.switch.delay = 45 * MS
    played = lan.scale(a, 1)
    lan.run(SECOND)
    assert delays(played, b) == pytest.approx([95], abs=0.1)
    assert b.host.counters["a"].events_late == 1


def test_after_a_stall_stale_note_ons_are_dropped():
    lan = Lan()
    a, b = lan.pair()
    lan.switch.delay = 1500 * MS
    for message in ("90 3c 40", "b0 07 10", "80 3c 40"):
        a.play(message)
    lan.run(2 * SECOND)
    assert [raw.hex(" ") for raw in b.messages] == ["b0 07 10", "80 3c 40"]


def test_sequence_numbers_wrap(monkeypatch):
    real_link = peer.HostLink
    monkeypatch.setattr(peer, "HostLink", lambda link_id, *rest: real_link(2**32 - 5, *rest))
    lan = Lan()
    a, b = lan.pair(clock_offset=2**32 - 3 * SECOND - 200 * MS)
    sent = [dump(size) for size in (10, 5000, 2000) * 6]
    for raw in sent:
        a.play(raw)
        lan.run(60 * MS)
    lan.run(SECOND)
    assert (b.messages, b.host.counters["a"].packets_lost) == (sent, 0)


@pytest.mark.parametrize("seed", range(3))
def test_the_rhythm_is_kept_on_a_jittery_link(seed):
    lan = Lan(seed, delay=10 * MS, jitter=8 * MS)
    a, b = lan.add("a", drift_ppm=100), lan.add("b", drift_ppm=-100)
    lan.run(3 * SECOND)
    played = lan.scale(a, 1500, step=20 * MS)
    lan.run(SECOND)
    assert delays(played, b) == pytest.approx([80] * 1500, abs=1)


def test_clocks_hours_apart_and_drifting_keep_the_delay():
    lan = Lan(delay=300, jitter=200)
    a, b = lan.add("a", clock_offset=9 * HOURS, drift_ppm=200), lan.add("b", clock_offset=1)
    lan.run(3 * SECOND)
    played = lan.scale(a, 300, step=100 * MS)
    lan.run(SECOND)
    assert delays(played, b) == pytest.approx([80] * 300, abs=1)
    for _ in range(5):
        lan.run(200 * SECOND)
        b.heard.clear()
        played = lan.scale(a, 3)
        lan.run(SECOND)
        assert delays(played, b) == pytest.approx([80] * 3, abs=1)


def test_midi_clock_stays_even():
    lan = Lan(delay=2 * MS, jitter=1.5 * MS)
    a, b = lan.pair()
    for _ in range(2880):
        a.play("f8")
        lan.run(60 * SECOND / 2880)
    lan.run(SECOND)
    gaps = [later[0] - earlier[0] for earlier, later in pairwise(b.heard)]
    assert gaps == pytest.approx([20_833] * 2879, abs=250)


def test_hosts_with_different_profiles_play_together():
    lan = Lan()
    a, b = lan.add("a", profile=PROFILES["live"]), lan.add("b")
    lan.run(SECOND)
    there, back = lan.scale(a, 5), lan.scale(b, 5, to="a")
    lan.run(SECOND)
    assert delays(there, b) + delays(back, a) == pytest.approx([3] * 5 + [80] * 5, abs=0.01)


def test_auto_follows_the_jitter_without_a_jump():
    lan = Lan()
    a, b = lan.pair(profile=PROFILES["auto"])
    lan.scale(a, 100)
    lan.switch.delay, lan.switch.jitter = 10 * MS, 8 * MS
    assert a.host.members["b"].link.sender().delay == 3 * MS
    lan.scale(a, 500)
    late_so_far = b.host.counters["a"].events_late
    b.heard.clear()
    played = lan.scale(a, 1000)
    lan.run(SECOND)
    found = delays(played, b)
    assert b.host.counters["a"].events_late == late_so_far
    assert max(found) < 50
    assert max(abs(x - y) for x, y in pairwise(found)) < 0.3


def test_one_packet_serves_every_listener_of_a_host():
    lan = Lan()
    a, b = lan.pair(repair=False)
    a.play("f8", route=(route := RouteHeader(1, tuple(range(1, 33)), port=9)))
    lan.run(SECOND)
    assert (lan.count(PacketKind.EVENTS), b.notices[-1].route) == (1, route)

import pytest

from msnet_protocol.lan.notices import DeliveryOutcome
from msnet_protocol.lan.reliable.transfer import ATTEMPTS, MAX_UNFINISHED_BYTES
from msnet_protocol.lan.wire import MAX_PACKET, PIECE_BYTES, PacketKind, RouteHeader
from msnet_protocol.midi.kinds import MAX_EVENT_BYTES
from tests.rig.virtual import MS, SECOND, Lan, dump, kind_of

BOUNDARIES = [count * PIECE_BYTES + step for count in range(1, 8) for step in (-1, 0, 1)]


@pytest.mark.parametrize("key", [None, bytes(32)])
def test_sysex_of_every_size_arrives_intact_and_in_order(key):
    lan = Lan()
    a, b = lan.pair(key=key)
    sent = [dump(size) for size in [*range(3, 40), *BOUNDARIES, 2**20, 3, 70_000, 900]]
    for raw in sent:
        a.play(raw, route=RouteHeader(1, tuple(range(32))), confirmed=True)
    lan.run(5 * SECOND)
    assert b.messages == sent
    assert a.outcomes == [DeliveryOutcome.DELIVERED] * len(sent)
    assert max(len(datagram) for _, datagram in lan.sent) <= MAX_PACKET


def test_the_largest_event_arrives():
    lan = Lan()
    a, b = lan.pair()
    a.play(dump(MAX_EVENT_BYTES))
    lan.run(5 * SECOND)
    assert b.messages == [dump(MAX_EVENT_BYTES)]


@pytest.mark.parametrize(("size", "acks"), [(4 * PIECE_BYTES, 0), (4 * PIECE_BYTES + 1, 5)])
def test_four_packets_draw_no_ack_and_five_do(size, acks):
    lan = Lan()
    a, b = lan.pair()
    start = lan.world.now
    a.play(dump(size))
    lan.run(SECOND)
    assert lan.count(PacketKind.ACK) == acks
    assert b.heard == [(pytest.approx(start + 80 * MS, abs=10), dump(size))]


def test_an_event_of_several_packets_arrives_whole_or_not_at_all():
    lan = Lan()
    a, b = lan.pair(repair=False)
    lan.drop_nth(PacketKind.EVENTS, 2)
    a.play(dump(3000), confirmed=True)
    lan.run(200 * MS)
    a.play(dump(10))
    lan.run(4 * SECOND)
    assert (b.messages, a.outcomes) == ([dump(10)], [DeliveryOutcome.UNCONFIRMED])


@pytest.mark.parametrize(
    ("kind", "first_lost", "outcome", "undos", "delivered"),
    [
        (PacketKind.PART, 1, DeliveryOutcome.UNANSWERED, 0, 0),
        (PacketKind.PART, 3, DeliveryOutcome.UNDONE, 1, 0),
        (PacketKind.ACK, 3, DeliveryOutcome.UNDONE, 1, 0),
        (PacketKind.ACK, 6, DeliveryOutcome.UNCONFIRMED, 1, 1),
    ],
)
def test_time_outs_follow_figure_5(kind, first_lost, outcome, undos, delivered):
    lan = Lan()
    a, b = lan.pair()
    lan.drop_nth(kind, *range(first_lost, 99))
    a.play(dump(6000), confirmed=True)
    lan.run(4 * SECOND)
    assert (a.outcomes, lan.count(PacketKind.UNDO), len(b.messages)) == (
        [outcome],
        undos,
        delivered,
    )
    assert lan.count(PacketKind.PART) == first_lost - 1 + ATTEMPTS


def test_a_finished_transfer_is_acknowledged_again_and_delivered_once():
    lan = Lan()
    a, b = lan.pair()
    lan.drop_nth(PacketKind.ACK, 6, 7)
    a.play(dump(6000), confirmed=True)
    lan.run(SECOND)
    assert (a.outcomes, b.messages) == ([DeliveryOutcome.DELIVERED], [dump(6000)])


def test_a_transfer_that_falls_silent_is_dropped():
    lan = Lan()
    a, b = lan.pair()
    a.play(dump(2**20))
    lan.run(10 * MS)
    lan.drops = lambda datagram, *ends: kind_of(datagram) in (PacketKind.PART, PacketKind.UNDO)
    assert b.host._local.budget.left < MAX_UNFINISHED_BYTES
    lan.run(6 * SECOND)
    assert (b.host._local.budget.left, b.messages) == (MAX_UNFINISHED_BYTES, [])


def test_notes_and_real_time_sysex_never_wait_behind_a_transfer():
    lan = Lan(delay=MS)
    a, b = lan.pair()
    start = lan.world.now
    for message in (dump(2**20), "90 3c 40", "f0 7f 7f 06 02 f7"):
        a.play(message)
    lan.run(3 * SECOND)
    assert [date for date, _ in b.heard[:2]] == pytest.approx([start + 80 * MS] * 2, abs=10)
    assert b.messages[2] == dump(2**20)


@pytest.mark.parametrize("seed", range(3))
def test_at_5_percent_loss_every_sysex_arrives_in_order(seed):
    lan = Lan(seed)
    a, b = lan.pair()
    lan.switch.loss = 0.05
    sent = [bytes([0xF0, 0x7D, n >> 7, n & 127]) + dump(197)[1:] for n in range(500)]
    sent.insert(250, dump(2**20))
    for raw in sent:
        a.play(raw)
    lan.run(5 * SECOND)
    assert b.messages == sent

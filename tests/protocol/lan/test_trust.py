from random import Random

import pytest

from msnet_protocol import release
from msnet_protocol.lan import wire
from msnet_protocol.lan.discovery.members import MAX_HOSTS
from msnet_protocol.lan.discovery.nearby import MAX_NEARBY
from msnet_protocol.lan.envelope import PacketEnvelopeCodec
from msnet_protocol.lan.wire import PacketKind
from tests.fuzz import targets
from tests.rig.virtual import MS, SECOND, Lan, dump

KEY = bytes(range(32))


def recorded_session(key):
    lan = Lan()
    a, b = lan.add("a", key=key, studio="abbey"), lan.add("b", key=key, studio="abbey")
    a.host.publish_directory(None, lambda: b"piano")
    lan.run(SECOND)
    a.play(b"\xf0secret tune\xf7")
    a.play(dump(5000))
    lan.run(SECOND)
    return lan, a, b, [datagram for source, datagram in lan.sent if source == "a"]


@pytest.mark.parametrize("key", [KEY, None])
def test_a_key_hides_clients_and_music(key):
    capture = b"".join(recorded_session(key)[3])
    assert [word in capture for word in (b"piano", b"secret")] == [key is None] * 2


def test_replayed_and_altered_packets_are_refused():
    lan, _, b, capture = recorded_session(KEY)
    lan.run(2 * SECOND)
    for datagram in capture:
        b.host.receive(datagram, "a", b.station.now)
        b.host.receive(datagram[:-1] + bytes([datagram[-1] ^ 1]), "a", b.station.now)
    lan.run(SECOND)
    assert len(b.messages) == 2
    assert b.host.refused["altered"] == len(capture)
    assert b.host.refused["replayed"] >= len(capture) - 1


@pytest.mark.parametrize("is_sender_alive", [True, False])
def test_a_replay_after_a_restart_plays_nothing(is_sender_alive):
    lan, a, b, capture = recorded_session(KEY)
    b.station.is_running, a.station.is_running = False, is_sender_alive
    b = lan.add("b", key=KEY, studio="abbey")
    lan.run(SECOND)
    for datagram in capture:
        b.host.receive(datagram, "a", b.station.now)
        b.station.wake()
        lan.run(MS)
    lan.run(SECOND)
    assert (b.messages, "a" in b.host.members) == ([], is_sender_alive)
    assert b.host.refused.total() > 5


@pytest.mark.parametrize(
    ("their_key", "ours", "theirs"),
    [(bytes(32), "wrong_key", "wrong_key"), (None, "unsealed", "needs_key")],
)
def test_a_node_with_another_key_is_only_nearby(their_key, ours, theirs):
    lan = Lan()
    a, b = lan.add("a", key=KEY), lan.add("b", key=their_key)
    lan.run(SECOND)
    assert a.host.nearby(a.station.now) == [(ours, "b", "b", "default", release.VERSION)]
    assert b.host.nearby(b.station.now) == [(theirs, "a", "a", "default", release.VERSION)]
    assert (a.host.members, a.host.excluded_nodes(a.station.now)) == ({}, [])
    assert lan.count(PacketKind.HELLO) == len(lan.sent)
    b.station.leave()
    lan.run(MS)
    assert not a.host.nearby(a.station.now)


def test_a_flood_of_invented_strangers_is_bounded_and_makes_no_work():
    lan = Lan()
    a, b = lan.pair(key=KEY)
    deadline, hello = b.host.deadline, a.host._local.hello()
    for run in range(2000):
        body = wire.Hello.build(hello | {"card": hello["card"] | {"name": f"ghost{run}"}})
        b.host.receive(
            PacketEnvelopeCodec(run, None).seal(PacketKind.HELLO, body, 0), run, b.station.now
        )
    assert (len(b.host.nearby(b.station.now)), b.host.deadline) == (MAX_NEARBY, deadline)
    lan.run(6 * SECOND)
    assert not b.host.nearby(b.station.now)


def test_junk_is_counted_by_reason():
    lan = Lan()
    _, b = lan.pair()
    good = PacketEnvelopeCodec(7, None).seal(PacketKind.HELLO, b"\1", 0)
    for junk in (b"", b"abc", good[:20], good[:4] + b"\3" + good[5:], good[:-1] + b"?", good):
        b.host.receive(junk, "x", b.station.now)
    assert b.host.refused == {
        "not_msnet": 2,
        "truncated": 1,
        "other_version": 1,
        "altered": 1,
        "malformed": 1,
    }


def test_a_flood_of_invented_hosts_is_bounded_and_displaces_nobody():
    lan = Lan()
    a, b = lan.pair()
    for run in range(2000):
        own = a.host._local.hello()
        hello = wire.Hello.build(own | {"card": own["card"] | {"name": f"ghost{run}"}})
        b.host.receive(
            PacketEnvelopeCodec(run, None).seal(PacketKind.HELLO, hello, 0), run, b.station.now
        )
    assert len(b.host._peers) == MAX_HOSTS
    a.play("f8")
    lan.run(100 * MS)
    assert (list(b.host.members), b.messages) == (["a"], [b"\xf8"])


@pytest.mark.parametrize("name", targets.TARGETS)
def test_no_parser_fails_on_mutated_input(name):
    target, seeds = targets.TARGETS[name]()
    random = Random(name)
    results = {
        repr(target(targets.mutate(random.choice(seeds), random)))[:200] for _ in range(3000)
    }
    assert len(results) > 3  # the mutations get past the first check

import pytest

from msnet_protocol import release
from msnet_protocol.lan.notices import DirectoryReplacedNotice, HostLeftNotice
from msnet_protocol.lan.wire import MAX_PACKET, PacketKind
from tests.rig.virtual import MS, SECOND, Lan, kind_of


def reasons(player):
    return {stranger.reason for stranger in player.host.excluded_nodes(player.station.now)}


def test_sixteen_hosts_that_start_at_once_all_find_all():
    lan = Lan()
    players = [lan.add(f"host{number}") for number in range(16)]
    lan.run(SECOND)
    assert [len(player.host.members) for player in players] == [15] * 16


def test_a_host_that_says_bye_is_forgotten_at_once():
    lan = Lan()
    a, b = lan.pair()
    b.station.leave()
    lan.run(MS)
    assert not a.host.members
    assert isinstance(a.notices[-1], HostLeftNotice)


def test_a_silent_host_expires_after_four_seconds():
    lan = Lan()
    a, b = lan.pair()
    b.station.is_running = False
    lan.run(2900 * MS)
    assert "b" in a.host.members
    lan.run(1200 * MS)
    assert not a.host.members


def test_a_lossy_link_does_not_look_like_a_dead_host():
    lan = Lan()
    a, b = lan.pair()
    lan.switch.loss = 0.3
    lan.run(600 * SECOND)
    assert not [notice for notice in a.notices + b.notices if isinstance(notice, HostLeftNotice)]


def test_a_host_that_reboots_ten_times_is_one_entry_and_is_heard_each_time():
    lan = Lan()
    a, b = lan.pair()
    for boot in range(10):
        b.station.is_running = False
        b = lan.add("b", address=f"port {boot // 2}")
        lan.run(SECOND)
        a.play("90 3c 40")
        lan.run(100 * MS)
        assert (list(a.host.members), len(b.messages), reasons(a)) == (["b"], 1, set())


def test_a_large_directory_crosses_in_pages_despite_loss():
    lan = Lan(loss=0.1)
    a, b = lan.pair()
    directory = bytes(range(256)) * 100
    a.host.publish_directory(None, lambda: directory)
    a.station.wake()
    lan.run(5 * SECOND)
    assert b.notices[-1] == DirectoryReplacedNotice("a", directory)
    assert a.host.is_directory_known
    assert max(len(datagram) for _, datagram in lan.sent) <= MAX_PACKET


@pytest.mark.parametrize("name", ["b", "B"])
def test_two_hosts_with_one_name_are_reported_and_never_merged(name):
    lan = Lan()
    a, b = lan.pair()
    twin = lan.add(name, address="elsewhere")
    lan.run(3 * SECOND)
    a.play("90 3c 40")
    lan.run(SECOND)
    assert (len(b.messages), twin.messages, list(a.host.members)) == (1, [], ["b"])
    assert reasons(a) == reasons(b) == reasons(twin) == {"same_name"}
    b.station.leave()
    lan.run(MS)
    assert a.host.members[name].peer.address == "elsewhere"


def test_two_studios_do_not_mix():
    lan = Lan()
    a, b = lan.add("a", studio="one"), lan.add("b", studio="two")
    lan.run(2 * SECOND)
    assert (a.host.members, b.host.members, reasons(a)) == ({}, {}, set())
    assert [(each.name, each.studio) for each in a.host.nearby(a.station.now)] == [("b", "two")]


def test_a_release_candidate_meets_and_tells_its_version(monkeypatch):
    monkeypatch.setattr(release, "VERSION", "2.0.0rc1")
    a, _ = Lan().pair()
    assert a.host.members["b"].peer.release == "2.0.0rc1"


def test_a_one_way_link_is_reported_and_recovers():
    lan = Lan()
    a, b = lan.pair()
    lan.drops = lambda datagram, source, destination: source == "a"
    lan.run(22 * SECOND)
    assert (a.host.members, b.host.members, reasons(a)) == ({}, {}, {"unreachable"})
    lan.drops = lambda *packet: False
    lan.run(SECOND)
    a.play("90 3c 40")
    lan.run(SECOND)
    assert len(b.messages) == 1


def test_a_laptop_that_slept_rejoins_on_time():
    lan = Lan()
    a, b = lan.pair()
    for nap in (2 * SECOND, 600 * SECOND):
        a.station.is_running = False
        lan.run(nap)
        a.station.clock_offset -= nap  # its steady clock stood still
        a.station.is_running = True
        a.station.wake()
        lan.run(2 * SECOND)
        b.heard.clear()
        played = lan.scale(a, 20)
        lan.run(SECOND)
        assert [round((h - p) / MS) for (h, _), (p, _) in zip(b.heard, played, strict=True)] == [
            80
        ] * 20


def test_an_idle_host_says_little():
    lan = Lan()
    lan.pair()
    lan.run(100 * SECOND)
    assert sum(source == "a" and kind_of(d) != PacketKind.HELLO for source, d in lan.sent) <= 25

"""A directory's changes cross by themselves, and the whole only when it is needed."""

import pytest

from msnet_protocol.lan.notices import DirectoryChangedNotice, DirectoryReplacedNotice
from msnet_protocol.lan.wire import PacketKind
from tests.rig.virtual import MS, SECOND, Lan


def append(player, directory, change):
    directory += change
    player.host.publish_directory(change, lambda whole=bytes(directory): whole)
    player.station.wake()


def as_followed(player):
    directory = b""
    for notice in player.notices:
        if isinstance(notice, DirectoryReplacedNotice):
            directory = notice.directory
        elif isinstance(notice, DirectoryChangedNotice):
            directory += notice.change
    return directory


def test_one_change_to_a_large_directory():
    lan, directory = Lan(), bytearray()
    a, b = lan.pair()
    append(a, directory, bytes(64_000))
    lan.run(5 * SECOND)
    lan.sent.clear()
    append(a, directory, b"piano")
    lan.run(100 * MS)
    assert as_followed(b) == directory
    assert lan.count(PacketKind.IDENTITY, "a") in range(2, 5)


@pytest.mark.parametrize("seed", range(12))
def test_changes_are_followed_in_order_through_loss_and_duplicates(seed):
    lan, directory = Lan(seed, jitter=90, duplication=0.2), bytearray()
    (a, b), random = lan.pair(), lan.world.random
    for _ in range(300):
        lan.switch.loss = random.choice([0, 0, 0.3, 1])
        append(a, directory, random.randbytes(random.choice([5, 5, 5, 700])))
        if random.random() < 0.02:
            b.host.refetch_directory("a")
        lan.run(random.choice([0, 0, MS, 30 * MS]))
        assert directory.startswith(as_followed(b))
    lan.switch.loss = 0
    lan.run(2 * SECOND)
    assert as_followed(b) == directory

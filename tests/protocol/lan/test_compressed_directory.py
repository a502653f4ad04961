"""A directory of middling size is compressed."""

import zlib

import pytest

from msnet_protocol.lan import wire
from msnet_protocol.lan.discovery import directory
from msnet_protocol.lan.notices import DirectoryReplacedNotice
from msnet_protocol.lan.wire import PacketKind
from tests.rig.virtual import SECOND, Lan

WHOLE = b"".join(b"a:client %d -> b:synth" % number for number in range(300))


def publish(lan, player, whole):
    player.host.publish_directory(None, lambda: whole)
    player.station.wake()
    lan.run(SECOND)


def test_ten_pages_come_in_a_few_round_trips():
    a, b = (lan := Lan()).pair()
    publish(lan, a, WHOLE)
    assert len(WHOLE) > 10 * wire.PAGE_BYTES
    assert b.notices[-1] == DirectoryReplacedNotice("a", WHOLE)
    assert lan.count(PacketKind.IDENTITY, "a") <= 4


@pytest.mark.parametrize(
    "content",
    [b"junk", zlib.compress(WHOLE)[:-9], zlib.compress(bytes(2**15 + 1))],
    ids=["junk", "cut short", "too large"],
)
def test_what_does_not_unpack_within_the_limit_is_refused(monkeypatch, content):
    a, b = (lan := Lan()).pair()
    b.notices.clear()
    monkeypatch.setattr(directory, "_packed", lambda whole: (content, True))
    publish(lan, a, WHOLE)
    assert (b.notices, set(b.host.refused)) == ([], {"malformed"})

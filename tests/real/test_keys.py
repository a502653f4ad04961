import sys

from tests.rig.capture import capturing
from tests.rig.studio import until
from tests.rig.virtual import dump

# Sends the sender's captured packets again: as they were, altered, and marked as unsealed.
REPLAY = """
import socket, sys, zlib
from scapy.layers.inet import IP, UDP
from scapy.utils import rdpcap
capture, sender, receiver = sys.argv[1:]
mouth = socket.socket(type=socket.SOCK_DGRAM)
for frame in rdpcap(capture):
    if UDP in frame and IP in frame and frame[IP].src == sender:
        sealed = bytes(frame[UDP].payload)
        bare = sealed[:5] + bytes([sealed[5] & 127]) + sealed[6:-4]
        altered = sealed[:-1] + bytes([sealed[-1] ^ 1])
        for data in (sealed, altered, bare + zlib.crc32(bare).to_bytes(4)):
            mouth.sendto(data, (receiver, 21941))
"""


def test_a_sealed_capture_shows_no_music_or_client_and_plays_nothing(studio, needs, tmp_path):
    needs("dumpcap")
    a, b = studio.machine("abbey-road"), studio.machine("b")
    a.msnet("key", "new", key := tmp_path / "key")
    with capturing(b, capture := tmp_path / "keyed.pcapng"):
        studio.meet(a.start("--key-file", key), b.start("--key-file", key))
        keys, synth = a.pipe("mellotron"), b.pipe("synth")
        a.connect("mellotron", "b:synth")
        keys.write(b"\xf0secret tune\xf7" + dump(5000))
        synth.expect(2)
    assert not any(word in capture.read_bytes() for word in (b"mellotron", b"secret"))
    assert "abbey-road" in a.msnet("decode", capture, "--key-file", key)
    assert "need another key" in a.attempt("decode", capture).stderr

    for _ in ("at once", "after a restart"):
        synth.arrivals.clear()
        replay = a.spawn(sys.executable, "-c", REPLAY, capture, a.net.address, b.net.address)
        assert replay.wait(30) == 0
        keys.write("f8")
        assert synth.expect(1) == [b"\xf8"]
        assert {"altered", "unsealed", "replayed"} <= b.call("stats")["packets_refused"].keys()
        b.kill()
        studio.meet(a, b.start("--key-file", key))
        synth = b.pipe("synth")
        until(lambda: a.call("list")["connections"][0]["active"])

import time

import pytest

from msnet import Sequence
from msnet.measure.lab import tool
from tests.rig.capture import capturing
from tests.rig.virtual import dump


def test_nodes_with_no_ip_address_exchange_a_file_and_a_large_sysex(studio, music, tmp_path):
    a, _, _, synth = studio.patched_pair("--transport", "ethernet", has_address=False)
    (tmp_path / "dump.syx").write_bytes(dump(2**20))
    a.msnet("send", "--to", "b:synth", "--file", tmp_path / "dump.syx")
    a.msnet("play", music[-1], "--to", "b:synth", "--speed", "1000")
    expected = [dump(2**20)] + [e.raw for e in Sequence.load(music[-1]) if e.type != "meta"]
    assert synth.expect(len(expected))[: len(expected)] == expected


def test_without_the_privilege_the_capability_is_named(studio):
    a = studio.machine("a")
    a.program = [tool("setpriv"), "--bounding-set=-net_raw", *a.program]
    assert "setcap cap_net_raw+ep" in a.refusal("run", "--transport", "ethernet")


@pytest.mark.parametrize("transport", ["udp", "ethernet"])
def test_a_capture_of_either_transport_is_decoded(studio, needs, tmp_path, transport):
    needs("dumpcap")
    a, b, keys, synth = studio.patched_pair("--transport", transport, "--port", "6000")
    with capturing(b, tmp_path / "capture.pcapng"):
        keys.write("90 3c 40")
        keys.write(dump(1500))
        synth.expect(2)
        time.sleep(1)
    lines = a.msnet("decode", tmp_path / "capture.pcapng")
    assert "HELLO a in studio default" in lines
    assert "note 60 (C4)" in lines
    assert "PIECE 1 of 2, 1024 bytes" in lines
    assert "not a pcap" in a.refusal("decode", __file__)

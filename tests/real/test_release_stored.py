"""Today's code opens whole each kind of file that the release wrote."""

import json

from msgspec.msgpack import decode, encode

from msnet_protocol.lan.settings import HostProtocolSettings
from tests.released import golden, samples
from tests.released.peer import Peer
from tests.released.samples import STORED
from tests.released.shapes import trimmed


def stopped(view):
    """The time code generator, which no restart or document starts any more."""
    view["settings"]["rack:code"]["running"] = False
    return view


def test_a_node_comes_back_from_its_state(studio):
    rack = studio.machine("rack")
    samples.install(rack, "state.json")
    rack.start()
    shown, wanted = (
        samples.view(rack) | samples.machine_view(rack),
        stopped(golden("from_state.json")),
    )
    assert trimmed(shown, wanted) == wanted


def test_what_waits_for_a_midi_system_stays_in_the_state(studio):
    rack = studio.machine("rack")
    samples.install(rack, "state.json")
    rack.start().msnet("folder", "add", "written anew")
    assert rack.stop() == 0
    old = json.loads((STORED / "state.json").read_text())
    new = json.loads((rack.home / "nodes/rack/state.json").read_text())
    assert "written anew" in str(new)
    for key in ("ports", "device_names", "places"):
        assert new[key] == old[key]


def test_a_studio_document_opens(studio):
    rack = studio.machine("rack")
    samples.install(rack)
    shown, wanted = samples.open_document(rack.start()), stopped(golden("from_document.json"))
    assert trimmed(shown, wanted) == wanted


def test_the_configuration_and_the_key_are_in_force(studio):
    rack = studio.machine("rack")
    samples.install(rack)
    key = bytes.fromhex((STORED / "studio.key").read_text().split()[1])
    peer = Peer(rack.start(), HostProtocolSettings("b", "abbey", key=key), port=21950)
    stats = decode(peer.exchange(encode(["Call", 0, "stats", {}, None])))[2]
    wanted = {
        "profile": "live",
        "compensation_us": 45_000,
        "keyed": True,
        "realtime": False,
        "peers": {"b": {"delay_us": 55_000}},
    }
    assert trimmed(stats, wanted) == wanted
    assert "rack:dx7" in stats["clients"]


def test_the_notes_that_a_killed_node_left_down_are_released(studio):
    rack = studio.machine("rack")
    dx7 = samples.install(rack, "held")
    rack.start().msnet("send", "--to", "dx7", "f6")
    # Two notes of channel 1 under one running status, one of channel 10, and the pedal.
    releases = bytes.fromhex("80 3c 40 40 40  89 24 40  b0 40 00  f6")
    assert dx7.read(len(releases)) == releases

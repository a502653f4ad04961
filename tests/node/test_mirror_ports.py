"""`port mirror`, on a model of a MIDI system. The real ones have tests of their own."""

import pytest

from msnet import SECOND, MsnetError
from msnet.control.requests.drivers import MirrorPortsRequest, RemoveVirtualPortRequest
from msnet.drivers import DeviceTraits
from msnet.drivers.devices.system import DeviceOutputCallbacks
from msnet.system import abilities


def test_a_host_that_can_make_no_port_says_what_to_do_and_stores_nothing(studio, a):
    """Under Wine, this is Windows' answer."""
    studio.plug("b:synth")
    words = "--midi none" if abilities.HAS_VIRTUAL_PORTS else "loopback port for each instrument"
    with pytest.raises(MsnetError, match=words):
        a.ask(MirrorPortsRequest(["b:"]))
    assert (a.patch(), a.history()) == ([], [])


class MidiSystem:
    name, max_ports = "a model", 4

    def __init__(self):
        self.ports = set()

    def make_virtual(self, name):
        self.ports.add(name)
        return DeviceOutputCallbacks(
            lambda _: None, DeviceTraits(), lambda: self.ports.remove(name)
        )

    def describe(self):
        return {}

    async def scan(self):
        return []

    async def wait_for_removals(self):
        pass


@pytest.fixture
def ports(studio, a, monkeypatch):
    """a mirrors b, which had a synth then, and has had drums plugged in since."""
    monkeypatch.setattr(abilities, "HAS_VIRTUAL_PORTS", True)
    system = a.node.midi.system = MidiSystem()
    studio.plug("b:synth")
    studio.run(SECOND)
    a.ask(MirrorPortsRequest(["b"]))
    studio.plug("b:drums")
    studio.run(SECOND)
    assert (system.ports, len(a.patch())) == ({"synth on b", "drums on b"}, 4)
    return system.ports


def test_an_undo_takes_the_later_ports_too_and_a_redo_brings_all_back(studio, a, ports):
    a.undo()
    studio.run(SECOND)
    assert (ports, a.patch()) == (set(), [])
    a.redo()
    studio.run(SECOND)
    assert (len(ports), len(a.patch())) == (2, 4)


def test_a_document_replaces_them(studio, a, ports):
    assert a.open_document("version = 4\n[end]") == []
    studio.plug("b:pads")
    studio.run(SECOND)
    assert (ports, a.patch()) == (set(), [])


def test_one_that_is_removed_stays_away_and_the_others_stay(studio, a, ports):
    a.ask(RemoveVirtualPortRequest("synth on b"))
    studio.plug("b:pads")
    studio.run(SECOND)
    assert ports == {"drums on b"}


def test_they_are_removed_while_their_host_is_away(studio, a, ports):
    a.disconnect("synth on b", "b:synth")
    studio.hosts["b"].stop()
    studio.run(5 * SECOND)
    assert a.ask(MirrorPortsRequest(["B:syn"], True)).ports == {"b:synth": "synth on b"}
    assert "b is absent" in a.ask(MirrorPortsRequest(["b:"], True)).notes[0]
    assert (ports, a.patch()) == (set(), [])


def test_one_that_has_lost_its_connections_gets_them_back_at_a_replug(studio, a, ports):
    before, (synth, _) = a.patch(), studio.hosts["b"].instruments
    a.disconnect("synth on b", "b:synth")
    a.disconnect("b:synth", "synth on b")
    studio.run(SECOND)
    assert len(a.patch()) == 2
    synth.unplug()
    studio.plug("b:synth")
    studio.run(SECOND)
    assert a.patch() == before


def test_too_many_are_refused_whole(studio, a, ports):
    for number in range(3):
        studio.hosts["b"].open(f"program {number}")
    studio.run(SECOND)
    with pytest.raises(MsnetError, match="makes 5, over 4 ports"):
        a.ask(MirrorPortsRequest([f"b:program {number}" for number in range(3)]))
    assert (len(ports), len(a.patch())) == (2, 4)

"""Devices on Windows and macOS, against a model of RtMidi."""

import threading

import pytest

from msnet import MS, SECOND
from msnet.control.requests.drivers import AddVirtualPortRequest
from msnet.control.requests.status import ReadStatsRequest
from msnet.drivers.devices import rtmidi_port, system_driver
from msnet.drivers.devices.rtmidi import RtMidiBackend
from tests.rig.nodes import VirtualHost
from tests.rig.rtmidi_model import MidiSystem
from tests.rig.virtual import dump

NOTE = b"\x90\x3c\x40"


@pytest.fixture(params=["core", "winmm"])
def api(request):
    return request.param


@pytest.fixture
def system(api, monkeypatch):
    return MidiSystem(api, monkeypatch)


@pytest.fixture
def host(studio, system, monkeypatch):
    async def open_system(manager):
        return RtMidiBackend("msnet-a", "auto")

    monkeypatch.setattr(system_driver, "open_system", open_system)
    monkeypatch.setattr(rtmidi_port, "now", lambda: 0)
    studio.hosts["a"] = VirtualHost(studio, "a", midi="auto").start()
    return studio.hosts["a"]


def plugged(host, system, *names):
    found = [system.plug(name) for name in names]
    host.studio.run(1100 * MS)
    return found


def patch_both_ways(host, name, keys_name="keys"):
    keys = host.studio.plug(f"a:{keys_name}")
    host.connect(keys_name, name)
    host.connect(name, keys_name)
    return keys


def members(host):
    return host.node.router.own.members


def test_a_device_that_is_replugged_between_two_scans_is_opened_again(studio, host, system):
    (old,) = plugged(host, system, "Synth")
    keys = patch_both_ways(host, "Synth")
    system.unplug(old)
    new = system.plug("Synth")
    keys.play("b0 07 10", wait=600 * MS)
    assert host.ask(ReadStatsRequest()).events_dropped == {"device_unavailable": 1}
    keys.play(NOTE, wait=MS)
    new.play("c0 05")
    studio.run(MS)
    assert (new.heard, keys.hex) == ([NOTE], "c0 05")


def test_a_port_that_is_closed_and_opened_at_once_has_no_gap(studio, host, system):
    (synth,) = plugged(host, system, "Synth")
    keys = patch_both_ways(host, "Synth")
    for pause in range(0, 400, 20):
        host.disconnect("keys", "Synth")
        host.disconnect("Synth", "keys")
        studio.run(pause * MS)
        host.connect("keys", "Synth")
        host.connect("Synth", "keys")
        keys.play("b0 07 10", wait=MS)
        synth.play("b0 0a 20")
        studio.run(MS)
        assert (len(synth.heard), keys.take()) == (pause // 20 + 1, "b0 0a 20"), pause


@pytest.mark.parametrize("gone", [0, 1])
@pytest.mark.parametrize("sign", ["the other is played", "it is played to"])
def test_of_two_identical_devices_the_one_that_is_left_plays_on(studio, host, system, gone, sign):
    twins, names = plugged(host, system, "Synth", "Synth"), ["a:Synth", "a:Synth #2"]
    keys = [patch_both_ways(host, name, f"keys{n}") for n, name in enumerate(names)]
    left = 1 - gone
    system.unplug(twins[gone])
    studio.run(1100 * MS)
    assert members(host)[names[left][2:]].output_trouble.is_partial
    twins[left].play("f8") if sign == "the other is played" else keys[gone].play(NOTE)
    studio.run(2 * SECOND)
    keys[left].play("b0 07 10", wait=MS)
    twins[left].play("c0 05")
    studio.run(MS)
    assert twins[left].heard == [b"\xb0\x07\x10"]
    assert (keys[left].heard[-1], keys[gone].heard) == (b"\xc0\x05", [])
    assert names[gone][2:] not in members(host) and not members(host)[names[left][2:]].troubles
    (back,) = plugged(host, system, "Synth")
    host.disconnect(f"keys{left}", names[left])
    studio.run(SECOND)
    host.connect(f"keys{left}", names[left])
    keys[gone].play("b0 07 01", wait=MS)
    keys[left].play("b0 07 02", wait=MS)
    assert (back.heard[-1], twins[left].heard[-1]) == (b"\xb0\x07\x01", b"\xb0\x07\x02")


def test_a_loopback_port_that_is_named_msnet_is_listed(host, system):
    plugged(host, system, "msnet", "msnet-daw")
    assert {"msnet", "msnet-daw"} <= members(host).keys()


@pytest.mark.parametrize("api", ["core"])
def test_on_a_mac_a_dump_keeps_a_cables_pace_but_not_into_software(studio, host, system):
    names = "Synth", "IAC-Treiber Bus 1", "Gestionnaire IAC Bus 1"
    synth, *buses = plugged(host, system, *names)
    keys = studio.plug("a:keys")
    for name in names:
        host.connect("keys", name)
    keys.play(dump(3125), wait=500 * MS)
    assert 1500 < len(b"".join(synth.heard)) < 1650
    assert [bus.heard for bus in buses] == [[dump(3125)]] * 2
    studio.run(600 * MS)
    assert b"".join(synth.heard) == dump(3125)


@pytest.mark.parametrize("api", ["core"])
def test_on_a_mac_an_own_port_is_listed_once_and_names_are_read_on_a_change(studio, host, system):
    host.ask(AddVirtualPortRequest("Flügel"))
    plugged(host, system, "Synth")
    assert [name for name in members(host) if "gel" in name] == ["Flügel"]
    read = system.names_read
    studio.run(10 * SECOND)
    assert system.names_read == read
    plugged(host, system, "Piano")
    assert "Piano" in members(host)


@pytest.mark.parametrize("api", ["winmm"])
def test_on_windows_notes_go_on_while_a_dump_leaves(studio, host, system):
    sampler, synth = plugged(host, system, "Sampler", "Synth")
    librarian, keys = studio.plug("a:librarian"), studio.plug("a:keys")
    host.connect("librarian", "Sampler")
    host.connect("keys", "Synth")
    sampler.cable_is_free.clear()
    bank = b"\xf0" + b"\x01" * 5000 + b"\xf7"
    librarian.play(bank + NOTE, wait=2 * SECOND)
    keys.play(NOTE, wait=MS)
    assert synth.heard == [NOTE] and NOTE not in sampler.heard
    assert host.node.drivers.slots["Sampler"].output.backlog() == len(bank + NOTE)
    sampler.cable_is_free.set()
    for thread in [each for each in threading.enumerate() if each.name == "msnet-sysex"]:
        thread.join()
    assert sampler.heard == [bank, NOTE]

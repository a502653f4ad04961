"""Which device gets which name. The tests in the guest try the same on real ones."""

import pytest

from msnet.drivers.devices import naming
from msnet.drivers.devices.rtmidi_names import keys_of, ports_of
from msnet.drivers.devices.system import SystemPort

PLAIN = "Keys%3AKeys MIDI 1"


def usb(client, serial="", socket=""):
    name = "Keys:Keys MIDI 1"
    return SystemPort(f"{name} {client}:0", name, True, True, True, "", serial, socket)


class Desk:
    def __init__(self, remembered=()):
        self.names, self.remembered = {}, dict(remembered)

    def sees(self, *ports):
        """The number of each."""
        self.names = naming.assign(list(ports), self.names, self.remembered, (), set())
        self.remembered = naming.remember(self.names, self.remembered)
        return [self.names[port].removeprefix(PLAIN).strip() for port in ports]


def test_without_serial_or_socket_the_systems_numbers_tell_twins_apart():
    desk = Desk()
    assert desk.sees(usb(20), usb(24)) == ["", "#2"]
    assert Desk(desk.remembered).sees(usb(24), usb(20)) == ["#2", ""]
    assert Desk(desk.remembered).sees(usb(24)) == ["#2"]


def test_names_that_version_1_stored_hold_and_then_follow_the_serial_numbers():
    desk = Desk({usb(20).key: f"{PLAIN} #2", usb(24).key: PLAIN})
    assert desk.sees(usb(20, "A", "1"), usb(24, "B", "2")) == ["#2", ""]
    assert Desk(desk.remembered).sees(usb(20, "B", "1"), usb(24, "A", "2")) == ["", "#2"]


def test_a_spare_takes_the_place_of_a_device_until_that_returns():
    desk, (first, second, spare) = Desk(), (usb(20 + n, serial) for n, serial in enumerate("ABC"))
    desk.sees(first, second)
    assert desk.sees(second, spare) == ["#2", ""]
    assert desk.sees(first, second, spare) == ["", "#2", "#3"]


def test_a_lone_device_is_replaced_by_any_of_its_model():
    desk = Desk()
    assert desk.sees(usb(20, "A", "1")) == desk.sees(usb(24, "B", "2")) == [""]
    assert desk.remembered == {}


@pytest.mark.parametrize(
    ("name", "plain"),
    [
        ("FLUID Synth (412):Synth input port (412:0)", "FLUID Synth%3ASynth input port"),
        ("Synth-412:in", "Synth%3Ain"),
        ("Synth [412]:in 4120", "Synth%3Ain 4120"),
    ],
)
def test_a_pid_is_no_part_of_a_name(name, plain):
    assert naming.plain_name(SystemPort("", name, True, True, False, pid=412)) == plain


def test_rtmidi_names_a_device_without_its_numbers_and_paces_only_hardware():
    ports = ports_of([f"A/B\x1b:A/B\x1b 1 {n}:0" for n in (28, 128)], [], "alsa", None)
    assert {naming.plain_name(port) for port in ports} == {"A%2FB %3AA%2FB  1"}
    assert [port.is_hardware for port in ports] == [True, False]


def test_windows_numbers_are_no_part_of_a_name_and_twins_stay_two():
    senders = keys_of(["Keys 49 0", "loopMIDI Port 1", "Keys 49 2"], "winmm")
    receivers = keys_of(["Microsoft GS Wavetable Synth 0", "Keys 49 1", "Keys 49 2"], "winmm")
    ports = ports_of(senders, receivers, "winmm", lambda *_: False)
    assert [(port.name, port.sends, port.receives, port.is_hardware) for port in ports] == [
        ("Keys 49", True, True, True),
        ("loopMIDI Port", True, False, False),
        ("Keys 49", True, True, True),
        ("Microsoft GS Wavetable Synth", False, True, False),
    ]
    assert len(set(naming.assign(ports, {}, {}, (), set()).values())) == 4


def test_on_macos_only_a_port_of_a_device_is_paced():
    keys = keys_of(["IAC Driver Bus 1", "Keys 49", "Sequencer Out", "Keys 49"], "core")
    ports = ports_of(keys, [], "core", lambda place, is_source: (place, is_source) == (2, True))
    assert [port.is_hardware for port in ports] == [False, True, False, True]


def test_twins_that_were_moved_to_other_sockets_are_remembered_there():
    desk = Desk()
    desk.sees(usb(20, socket="1"), usb(24, socket="2"))
    assert desk.sees(usb(28, socket="3"), usb(32, socket="4")) == ["", "#2"]
    assert Desk(desk.remembered).sees(usb(20, socket="4"), usb(24, socket="3")) == ["#2", ""]


def test_each_name_with_a_pid_goes_to_its_own_process_or_else_to_its_own_port():
    def synth(pid, port=0):
        name = f"FLUID Synth ({pid}):Synth input port ({pid}:{port})"
        return SystemPort(name, name, False, True, False, pid=pid)

    def names(ports, *stored):
        assigned = naming.assign(ports, {}, {}, (), set(map(naming.name_with_pid, stored)))
        return [assigned[port] for port in ports]

    both = [synth(900), synth(412)]
    assert names(both, *both) == list(map(naming.name_with_pid, both))
    plain = [naming.plain_name(synth(7, port)) for port in (0, 1)]
    assert names([synth(7, 0), synth(7, 1)]) == plain
    assert names([synth(7, 0), synth(7, 1)], synth(412, 1)) == [
        plain[0],
        naming.name_with_pid(synth(412, 1)),
    ]

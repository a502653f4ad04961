"""Hardware that is slow, busy or silent, in virtual time."""

import pytest

from msnet import MS, SECOND, Event, MsnetError
from msnet.control.requests.clients import DrainOutputRequest, OpenTapRequest
from msnet.control.requests.drivers import ChangePortMapRequest
from msnet.control.requests.patching import StudioPanicRequest
from msnet.drivers.device import DeviceError, DeviceTraits, PortDirection
from tests.rig.nodes import Instrument
from tests.rig.virtual import dump


class Hardware(Instrument):
    """It has a small buffer, which empties unless it `is_stuck`, and overflows in silence."""

    def __init__(self, host, name):
        super().__init__(host, name)
        self.traits = DeviceTraits(
            piece_bytes=256, is_hardware=True, has_cable=True, port=self, probe=self
        )
        self.stream, self.buffer, self.ways = bytearray(), bytearray(), set()
        self.is_stuck = self.is_busy = self.fails_once = False

    def open(self, way, slot):
        if self.is_busy:
            raise DeviceError("is held", "Wait.")
        self.ways.add(way)

    def close(self, way):
        self.ways.remove(way)
        self.buffer.clear()

    def room(self):
        return 300 - self.unsent()

    def unsent(self):
        if not self.is_stuck:
            self.stream += self.buffer
            self.buffer.clear()
        return len(self.buffer)

    def _hear(self, event):
        assert PortDirection.OUT in self.ways
        if self.fails_once:
            self.fails_once = False
            raise DeviceError("fails", "Wait.")
        self.buffer += event.raw[: self.room()]
        self.dates.append(self.host.studio.world.now)
        self.unsent()


class Program:
    def __init__(self, host, destination, taps=False):
        self.host, self._client = host, host.open("program")
        if taps:
            host.wait(
                host.node.studio._handle(OpenTapRequest(0, destination, is_output=True), self)
            )
        else:
            host.connect("program", destination)

    def client(self, _):
        return self._client

    def send(self, raw):
        self.host.loop.enter(self._client.send, Event(raw))

    def begin_drain(self):
        return self.host.loop.create_task(
            self.host.node.studio._handle(DrainOutputRequest(0), self)
        )

    def drain(self):
        return self.host.wait(self.begin_drain())


@pytest.fixture
def rig(studio, a, synth_address):
    """A keyboard on a, patched to hardware."""
    keys, synth = studio.plug("a:keys"), studio.plug(synth_address, Hardware)
    a.connect("keys", synth_address)
    return keys, synth


def test_a_chord_leaves_together_and_a_backlog_at_the_cables_pace(rig):
    keys, synth = rig
    keys.play(b"".join(bytes([0x90, note, 64]) for note in range(60)), wait=SECOND)
    assert len(synth.dates) == 60 and len(set(synth.dates)) == 1
    synth.dates.clear()
    keys.play("b0 07 01 " * 3125, wait=4 * SECOND)
    assert synth.dates[-1] - synth.dates[0] == pytest.approx(3 * SECOND, abs=100 * MS)


def test_clock_keeps_its_time_inside_a_dump(studio, a):
    keys, synth = studio.plug("a:keys"), studio.plug("a:synth", Hardware)
    a.connect("keys", "synth")
    keys.play(dump(4104), wait=500 * MS)
    keys.play("f8", wait=2 * SECOND)
    assert synth.stream.index(0xF8) == pytest.approx(3125 / 2, abs=16)
    assert synth.stream.replace(b"\xf8", b"") == dump(4104)


def test_drain_waits_for_its_own_last_byte_and_not_for_later_ones(studio, a, rig):
    keys, synth = rig
    program = Program(a, synth.address)
    program.send(dump(6000))
    studio.world.at(studio.world.now + SECOND, keys.play, dump(30_000))
    drained = program.drain()
    assert synth.stream.startswith(dump(6000)) and len(synth.stream) < 7000
    assert (drained.troubles, drained.overrun, drained.gone) == ([], [], [])


@pytest.mark.parametrize("gap_ms", [1, 30, 300])
@pytest.mark.parametrize(
    ("count", "is_cut", "is_missed"), [(2, False, False), (3, False, True), (2, True, True)]
)
def test_a_program_may_leave_on_the_last_message_but_no_sooner(
    studio, a, synth_address, gap_ms, count, is_cut, is_missed
):
    def hear(event):
        if event.raw[1] == 1:
            host.loop.call_soon(listener.close, is_cut)

    host = studio.hosts[synth_address[0]]
    listener = host.open("synth", hear)
    studio.run(100 * MS)
    program = Program(a, synth_address, taps=True)
    for number in range(count):
        program.send(bytes([0xC0, number]))
        studio.run(gap_ms * MS)
    assert program.drain().gone == [synth_address] * is_missed


def test_a_stuck_device_is_named_and_then_gets_all_but_stale_notes(studio, a, rig):
    keys, synth = rig
    synth.is_stuck, program = True, Program(a, synth.address)
    keys.play("90 3c 40", wait=200 * MS)
    program.send(dump(1000))
    (trouble,) = program.drain().troubles
    assert trouble.cause.endswith("has stopped taking data")
    keys.play("90 3e 40, f8, 80 3c 40, c0 05", wait=SECOND)
    assert not any(connection.active for connection in a.connections())
    synth.is_stuck = False
    studio.run(SECOND)
    assert synth.stream == b"\x90\x3c\x40" + dump(1000) + b"\x80\x3c\x40\xc0\x05"
    assert all(connection.active for connection in a.connections())


def test_a_release_that_a_failing_device_missed_is_sent_once_it_opens(studio, a, rig):
    keys, synth = rig
    keys.play("90 3c 40, 90 3e 40", wait=SECOND)
    synth.is_busy = True
    synth.host.loop.enter(synth.slot.reopen, PortDirection.OUT)
    keys.play("80 3c 40", wait=SECOND)
    assert [c.problem for c in a.connections()] == [f"synth on {synth.host.name} is held"]
    synth.is_busy = False
    studio.run(SECOND)
    assert synth.stream.hex(" ") == "90 3c 40 90 3e 40 80 3c 40"
    assert [c.problem for c in a.connections()] == [None]


def test_connect_says_that_a_device_is_busy(studio, a, synth_address):
    studio.plug("a:keys")
    studio.plug(synth_address, Hardware).is_busy = True
    connected = a.connect("keys", synth_address)
    assert not connected.active and "is held: the connection waits. Wait." in connected.notes[0]


@pytest.mark.parametrize("delay_ms", [0, 400])
def test_a_device_gets_its_releases_and_is_let_go(studio, a, rig, delay_ms):
    keys, synth = rig
    a.connect("keys", synth.address, delay_ms=delay_ms)
    keys.play("90 3c 40", wait=SECOND)
    assert synth.ways == {PortDirection.OUT}
    a.disconnect("keys", synth.address)
    studio.run(SECOND)
    assert (synth.stream.hex(" "), synth.ways) == ("90 3c 40 80 3c 40", set())


def test_a_release_sent_just_as_the_cable_went_is_sent_again(studio, a):
    keys, synth = studio.plug("a:keys"), studio.plug("a:synth", Hardware)
    a.connect("keys", "synth")
    keys.play("90 3c 40, 80 3c 40, 90 3e 40", wait=SECOND)
    keys.play("80 3e 40", wait=10 * MS)
    synth.unplug()
    assert studio.plug("a:synth", Hardware).stream.hex(" ") == "80 3e 40"


@pytest.mark.parametrize("source", ["device", "program", "port map"])
def test_active_sensing_releases_an_input_that_falls_silent(studio, a, synth_address, source):
    synth, play = studio.plug(synth_address), studio.plug("a:keys").play
    if source == "program":
        client = a.open("program")
        play = lambda message: a.send(client, message)  # noqa: E731
    elif source == "port map":
        a.ask(ChangePortMapRequest(0, "keys", [True], is_added=True))
    a.connect({"device": "keys", "program": "program"}.get(source, "ports"), synth_address)
    for message in ("fe", "90 3c 40", "e0 00 70", "fe", "b0 07 01", "fe"):
        play(message)
        studio.run(300 * MS)
    assert synth.sounding
    studio.run(120 * MS)
    assert synth.unsettled() == []
    play("90 3e 40")  # with no new promise, it may be silent
    studio.run(5 * SECOND)
    assert synth.sounding


def test_a_dump_that_is_still_arriving_is_no_silence(studio, a):
    keys, synth = studio.patched("a:synth")
    keys.play("fe, 90 3c 40, f0")
    for _ in range(10):
        keys.play("01 02", wait=200 * MS)
    assert synth.sounding


def test_sensing_that_passes_through_a_component_releases_only_its_own_source(studio, a):
    old, new, synth = map(studio.plug, ("a:old", "a:new", "a:synth"))
    a.component("transpose", "up")
    for ends in (("old", "up"), ("new", "up"), ("up", "synth")):
        a.connect(*ends)
    new.play("90 3e 40")
    old.play("fe, 90 3c 40", wait=SECOND)
    assert list(synth.sounding) == [(0, 0x3E)]


def test_drain_ends_and_says_so_if_the_device_is_replugged_in_mid_dump(studio, a, rig):
    synth, program = rig[1], Program(a, rig[1].address)
    program.send(dump(6000))
    draining = program.begin_drain()
    studio.run(SECOND)
    synth.unplug()
    studio.plug(synth.address, Hardware)
    assert "went away" in a.wait(draining).troubles[0].cause


@pytest.mark.parametrize("is_unplugged", [True, False])
def test_drain_follows_the_port_map_to_the_devices_that_were_played(studio, a, is_unplugged):
    synth, other = (studio.plug(address, Hardware) for address in ("a:synth", "a:other"))
    other.is_busy = True
    for port, name in enumerate(("synth", "other")):
        a.ask(ChangePortMapRequest(port, name, [False], is_added=True))
    program = Program(a, "ports")
    program.send(dump(6000))
    studio.run(500 * MS)
    if is_unplugged:
        synth.unplug()
    drained = program.drain()
    assert (drained.troubles, drained.overrun) == ([], ["a:ports"] * is_unplugged)
    assert (synth.stream == dump(6000)) != is_unplugged


def test_a_busy_device_gets_its_release_though_it_is_no_longer_patched(studio, a):
    keys, synth = studio.plug("a:keys"), studio.plug("a:synth", Hardware)
    a.connect("keys", "synth", delay_ms=400)
    keys.play("90 3c 40", wait=SECOND)
    a.disconnect("keys", "synth")
    synth.is_busy = True
    studio.run(SECOND)
    synth.is_busy = False
    studio.run(2 * SECOND)
    assert (synth.stream.hex(" "), synth.ways) == ("90 3c 40 80 3c 40", set())


def test_a_release_stays_behind_its_note_while_the_device_fails(studio, a):
    keys, synth = studio.plug("a:keys"), studio.plug("a:synth", Hardware)
    a.connect("keys", "synth")
    keys.play(dump(4104) + dump(4104) + b"\x90\x3c\x40", wait=1320 * MS)  # between the two
    synth.is_busy = True
    a.loop.enter(synth.slot.reopen, PortDirection.OUT)
    keys.play("80 3c 40", wait=MS)
    synth.is_busy = False
    a.loop.enter(synth.slot.reopen, PortDirection.OUT)
    studio.run(5 * SECOND)
    assert synth.stream.endswith(bytes.fromhex("90 3c 40 80 3c 40"))


def test_what_a_pulled_cable_left_down_is_released_though_the_first_write_fails(studio, a):
    keys, synth = studio.plug("a:keys"), studio.plug("a:synth", Hardware)
    a.connect("keys", "synth")
    keys.play("90 3c 40", wait=SECOND)
    synth.unplug()
    synth.stream.clear()
    synth.fails_once = True
    synth.plug()
    studio.run(2 * SECOND)
    assert synth.stream.hex(" ") == "80 3c 40"


def test_a_panic_waits_only_for_the_dump_in_progress(studio, a, rig):
    keys, synth = rig
    keys.play(b"\x90\x3c\x40" + dump(900) * 64, wait=200 * MS)
    a.ask(StudioPanicRequest())
    studio.run(SECOND)
    assert synth.stream.startswith(b"\x90\x3c\x40" + dump(900) + b"\x80\x3c\x40")


def test_a_device_that_sticks_under_a_few_notes_is_named_and_at_last_let_go(studio, a, rig):
    keys, synth = rig
    synth.is_stuck = True
    for _ in range(6):
        keys.play("90 3c 40, 80 3c 40", wait=500 * MS)
    assert "stopped taking data" in a.connections()[0].problem
    a.disconnect("keys", synth.address)
    studio.run(30 * SECOND)
    assert synth.ways == set()


@pytest.mark.parametrize("rest", ["c0 05 f2 00 04 fb f8 f8", "c0 05 90 3c 40 ff f8"])
def test_continue_does_not_pass_its_song_position_nor_a_reset_anything(rig, rest):
    keys, synth = rig
    keys.play(f"f0 7e 7f 09 01 f7 {rest}", wait=SECOND)
    assert synth.stream.hex(" ") == f"f0 7e 7f 09 01 f7 {rest}"


def test_a_panic_at_a_busy_device_says_so(studio, a, synth_address):
    studio.plug(synth_address, Hardware).is_busy = True
    studio.run(SECOND)
    with pytest.raises(MsnetError, match="is held"):
        a.ask(StudioPanicRequest(synth_address, is_hard=True))


def test_an_instrument_that_waits_inside_a_sysex_is_named(studio, a):
    casio, editor = studio.patched()
    casio.play("f0 44 00 00 70 30", wait=4100 * MS)
    assert "Casio CZ" in str(casio.slot.client.member.input_trouble)
    casio.play("01 02 f7", wait=200 * MS)
    assert not casio.slot.client.member.troubles
    for piece in ["f0 44", *["01"] * 9, "f7"]:
        casio.play(piece, wait=SECOND)
        assert not casio.slot.client.member.troubles
    assert len(editor.heard) == 2

"""What an instrument hears when its connections change."""

import pytest

from msnet import MS, SECOND, Event
from msnet.control.requests.components import StopComponentRequest
from msnet.control.requests.drivers import ChangePortMapRequest
from msnet.control.requests.patching import (
    ChangeClientFolderRequest,
    MoveToFolderRequest,
    StudioPanicRequest,
)
from msnet.model.filter import EventFilter
from msnet_protocol.lan.wire import PacketKind
from tests.rig.virtual import kind_of

BENT = "90 3c 64, e0 7f 7f, b0 01 7f, d0 30"
CENTRED = "80 3c 40, b0 01 00, d0 00, e0 00 40"


def lose_next_events(studio, count=1):
    left = [count]

    def passes(datagram, source, destination):
        left[0] -= (is_events := kind_of(datagram) == PacketKind.EVENTS)
        return not is_events or left[0] < 0

    studio.switch.passes = passes


@pytest.mark.parametrize("was_played_before", [True, False])
def test_a_source_that_dies_just_after_its_delay_grew_leaves_nothing_down(
    studio, a, synth_address, was_played_before
):
    keys, synth = studio.patched(synth_address, delay_ms=100)
    keys.play("90 3c 40, 80 3c 40, b0 40 00" * was_played_before, wait=MS)
    a.connect("keys", synth_address, delay_ms=500)
    keys.play("90 3c 40, b0 40 7f", wait=MS)
    keys.unplug()
    studio.run(SECOND)
    assert synth.hex.endswith("90 3c 40, b0 40 7f, 80 3c 40, b0 40 00")
    assert synth.unsettled() == []


@pytest.mark.parametrize("is_by_disconnecting", [False, True])
def test_a_key_pressed_just_after_its_delay_shrank_is_held(
    studio, a, synth_address, is_by_disconnecting
):
    keys, synth = studio.patched(synth_address, delay_ms=300)
    keys.play("90 3c 40, b0 40 7f, b0 07 01, 80 3c 40, b0 40 00", wait=MS)
    if is_by_disconnecting:
        a.disconnect("keys", synth_address)
    a.connect("keys", synth_address)
    keys.play("90 3e 40, 90 3c 41, b0 40 7f, b0 07 02", wait=SECOND)
    assert (synth.sounding, synth.pedals) == ({(0, 0x3C), (0, 0x3E)}, {(0, 64)})
    assert synth.controls[0, 7] == 2
    assert synth.heard[0] == b"\x90\x3e\x40"  # only what is about the same key has to wait


@pytest.mark.parametrize("passing", [{"kinds": ["notes", "cc"]}, {"channels": [9]}])
def test_what_is_held_when_a_filter_narrows_ends_when_it_is_let_go(
    studio, a, synth_address, passing
):
    keys, synth = studio.patched(synth_address)
    keys.play("f8, 90 3c 40, b0 40 7f, e0 00 50", wait=200 * MS)
    synth.take()
    a.connect("keys", synth_address, **passing)
    keys.play("f8" if "kinds" in passing else "90 3e 40", wait=SECOND)
    assert synth.take() == ""
    keys.play("80 3c 01, b0 40 00, e0 00 40", wait=SECOND)
    assert synth.take() == "80 3c 01, b0 40 00, e0 00 40"


@pytest.mark.parametrize(("before", "after"), [(0, 400), (400, 0)])
def test_a_note_keeps_its_length_through_a_change_of_delay(studio, a, synth_address, before, after):
    keys, synth = studio.patched(synth_address, delay_ms=before)
    start = studio.world.now
    keys.play("90 3c 40", wait=50 * MS)
    a.connect("keys", synth_address, delay_ms=after)
    length = studio.world.now - start
    keys.play("80 3c 40", wait=SECOND)
    assert synth.hex == "90 3c 40, 80 3c 40"
    assert synth.dates[1] - synth.dates[0] == pytest.approx(length, abs=MS)


def test_all_notes_off_also_ends_the_notes_of_an_old_route(studio, a):
    keys, synth = studio.patched()
    keys.play("90 3c 40", wait=MS)
    a.connect("keys", "b:synth", kinds=["clock"])
    keys.play("b0 7b 00", wait=SECOND)
    assert synth.hex == "90 3c 40, 80 3c 40"


def test_a_note_outlasts_any_number_of_changes(studio, a):
    keys, synth = studio.patched()
    for step in range(30):
        keys.play(bytes([0x90, step, 64]), wait=MS)
        a.connect("keys", "b:synth", delay_ms=step * 7 % 50 + 1)
    studio.run(SECOND)
    assert len(synth.sounding) == 30
    keys.play(b"".join(bytes([0x80, step, 64]) for step in range(30)), wait=SECOND)
    assert (synth.unsettled(), len(synth.heard)) == ([], 60)


@pytest.mark.parametrize("change", ["delay", "reconnect", "reconnect, end lost"])
def test_nothing_old_is_replayed_after_a_loss(studio, a, change):
    keys, synth = studio.patched()
    other = studio.plug("a:other")
    a.connect("other", "b:synth")
    keys.play("c0 05, b0 07 10", wait=SECOND)
    if change != "delay":
        lose_next_events(studio, int("lost" in change))
        a.disconnect("keys", "b:synth")
        studio.run(55 * MS)
    a.connect("keys", "b:synth", delay_ms=1)
    keys.play("90 3c 40, 80 3c 40", wait=SECOND)
    other.play("c0 09, b0 07 70", wait=60 * SECOND)
    synth.take()
    lose_next_events(studio)
    keys.play("b0 0a 01", wait=SECOND)
    assert synth.take() == "b0 0a 01"


@pytest.mark.parametrize("fault", ["disconnect", "unplug", "stop", "kill"])
def test_a_route_that_is_cut_centres_its_wheels_and_leaves_the_rest(
    studio, a, synth_address, fault
):
    keys, synth = studio.patched(synth_address)
    keys.play(f"c0 05, b0 07 10, {BENT}", wait=200 * MS)
    synth.take()
    match fault:
        case "disconnect":
            a.disconnect("keys", synth_address)
        case "unplug":
            keys.unplug()
        case _:
            getattr(a, fault)()
            a.start()
    studio.run(6 * SECOND)
    assert synth.take() == CENTRED


def test_the_centring_is_repeated_until_it_arrives(studio, a):
    keys, synth = studio.patched()
    keys.play(BENT, wait=200 * MS)
    lose_next_events(studio, 5)
    a.disconnect("keys", "b:synth")
    studio.run(SECOND)
    assert synth.hex == f"{BENT}, {CENTRED}"


def test_a_clean_end_leaves_the_wheels_until_a_panic(studio, a, synth_address):
    synth, program = studio.plug(synth_address), a.open("program")
    a.connect("program", synth_address)
    for message in BENT.split(", "):
        a.send(program, message)
    studio.run(MS)
    program.close(is_cut=False)
    studio.run(SECOND)
    assert synth.take() == f"{BENT}, 80 3c 40"
    a.ask(StudioPanicRequest())
    assert synth.take().startswith("b0 01 00, d0 00, e0 00 40, b0 40 00")


def test_a_wheel_belongs_to_whoever_moved_it_last(studio, a, synth_address):
    keys, synth = studio.patched(synth_address)
    other = studio.plug("a:other")
    a.connect("other", synth_address)
    keys.play("e0 00 50", wait=100 * MS)
    other.play("e0 00 60", wait=100 * MS)
    keys.unplug()
    studio.run(SECOND)
    assert synth.take() == "e0 00 50, e0 00 60"
    other.unplug()
    studio.run(SECOND)
    assert synth.take() == "e0 00 40"


def test_a_hard_panic_also_says_all_sound_off_on_every_channel(studio, a):
    synth, heard = studio.plug("b:synth"), []
    a.open("program", heard.append)
    assert a.ask(StudioPanicRequest(is_hard=True)) == []
    wanted = [
        bytes([0xB0 | channel, control, 0]) for channel in range(16) for control in (120, 121, 123)
    ]
    assert [raw for raw in synth.heard if raw[1] >= 120] == [event.raw for event in heard] == wanted


def test_a_channel_map_that_changes_in_mid_bend_centres_the_old_channel(studio, a):
    keys, synth = studio.plug("a:keys"), studio.plug("b:synth")
    a.component("channel-map", "map", to=2)
    a.connect("keys", "map")
    a.connect("map", "b:synth", kinds=["notes", "cc", "pitchwheel", "aftertouch"])
    keys.play(BENT, wait=200 * MS)
    a.settings("map", to=3)
    studio.run(200 * MS)
    assert (synth.sounding, synth.bent) == ({(1, 0x3C)}, set())
    keys.play("e0 00 70, b0 7b 00", wait=200 * MS)
    assert (synth.sounding, synth.bent) == (set(), {(2, "bend")})
    a.ask(StopComponentRequest("map"))
    studio.run(200 * MS)
    assert synth.unsettled() == []


@pytest.mark.parametrize("how", ["b0 7b 00", "b0 78 00", "panic"])
@pytest.mark.parametrize("component", ["echo", "arpeggiator"])
def test_all_notes_off_silences_a_component(studio, a, component, how):
    keys, synth = studio.plug("a:keys"), studio.plug("a:synth")
    a.component(component, "effect")
    a.connect("keys", "effect")
    a.connect("effect", "synth")
    keys.play("90 3c 40", wait=300 * MS)
    a.ask(StudioPanicRequest()) if how == "panic" else keys.play(how)
    studio.run(100 * MS)
    assert "90 3c" in synth.take()
    studio.run(5 * SECOND)
    assert (synth.take(), synth.unsettled()) == ("", [])


@pytest.mark.parametrize("fault", ["unplug", "unmap"])
def test_a_keyboard_that_leaves_the_port_map_takes_only_its_own_notes(studio, a, fault):
    one, two, synth = map(studio.plug, ("a:one", "a:two", "b:synth"))
    for keyboard in ("one", "two"):
        a.ask(ChangePortMapRequest(0, keyboard, [True], is_added=True))
    a.connect("ports", "b:synth")
    one.play("90 3c 40, e0 00 50")
    two.play("90 3e 40", wait=200 * MS)
    one.unplug() if fault == "unplug" else a.ask(
        ChangePortMapRequest(0, "one", [True], is_added=False)
    )
    studio.run(SECOND)
    assert synth.unsettled() == ["note 62 on channel 0"]


def test_a_change_of_the_port_map_leaves_the_other_outputs_sounding(studio, a):
    keys, one, two = map(studio.plug, ("a:keys", "a:one", "a:two"))
    for synth in ("one", "two"):
        a.ask(ChangePortMapRequest(0, synth, [False], is_added=True))
    a.connect("keys", "ports")
    keys.play("90 3c 40", wait=MS)
    a.ask(ChangePortMapRequest(0, "one", [False], is_added=False))
    assert (one.sounding, two.sounding) == (set(), {(0, 0x3C)})


@pytest.mark.parametrize("moved", ["a:keys", "b:synth"])
def test_a_note_sounds_on_while_either_end_moves_in_and_out_of_a_folder(studio, a, moved):
    keys, synth = studio.patched(delay_ms=5)
    host, _, name = moved.partition(":")
    a.ask(ChangeClientFolderRequest("add", f"{host}:rack"))
    keys.play("90 3c 40", wait=MS)
    a.ask(MoveToFolderRequest(moved, f"{host}:rack/"))
    a.ask(MoveToFolderRequest(f"{host}:rack/{name}", "/"))
    keys.play("80 3c 01", wait=SECOND)
    assert synth.hex == "90 3c 40, 80 3c 01"


@pytest.mark.parametrize("is_the_clients", [True, False])
def test_a_midi_2_note_ends_though_its_filter_has_narrowed(studio, a, is_the_clients):
    synth, player = studio.plug("a:synth"), a.open("player")
    a.connect("player", "synth")
    a.loop.enter(player.send, Event.make("ump", data=bytes.fromhex("40903c00 80000000")))
    studio.run(10 * MS)
    assert synth.sounding
    if is_the_clients:
        synth.slot.client.input.filter = EventFilter.of(channels=[9])
    else:
        a.connect("player", "synth", channels=[9])
    a.loop.enter(player.send, Event.make("ump", data=bytes.fromhex("40803c00 80000000")))
    studio.run(SECOND)
    assert synth.unsettled() == []


def test_delayed_events_do_not_reach_whoever_has_the_id_after_a_restart(studio, a):
    keys, _ = studio.patched(delay_ms=3000)
    other, b = studio.plug("b:other"), studio.hosts["b"]
    keys.play("c0 05, 90 3c 40", wait=MS)
    b.stop()
    b.instruments.reverse()
    b.start()
    studio.run(8 * SECOND)
    assert other.hex == ""


@pytest.mark.parametrize("is_panic", [True, False])
def test_a_note_that_was_never_lifted_does_not_shorten_a_later_one(studio, a, is_panic):
    keys, synth = studio.patched("a:synth")
    keys.play("90 3c 40", wait=10 * MS)
    a.ask(StudioPanicRequest()) if is_panic else keys.play("b0 7b 00", wait=MS)
    a.connect("keys", "synth", delay_ms=400)
    synth.take()
    keys.play("90 3c 40", wait=300 * MS)
    keys.play("80 3c 40", wait=SECOND)
    assert synth.dates[1] - synth.dates[0] == pytest.approx(300 * MS, abs=MS)


def test_a_key_does_not_pass_an_all_notes_off_that_is_still_delayed(studio, a):
    keys, synth = studio.patched("a:synth", delay_ms=400)
    keys.play("b0 7b 00", wait=MS)
    a.connect("keys", "synth")
    keys.play("90 3c 40", wait=SECOND)
    assert synth.hex == "b0 7b 00, 90 3c 40"


@pytest.mark.parametrize("stops_first", [True, False])
def test_a_source_that_ended_its_notes_all_at_once_holds_back_no_release(studio, a, stops_first):
    sequencer, synth = studio.patched("a:synth")
    keys = studio.plug("a:other")
    a.connect("other", "synth")
    sequencer.play("90 3c 40" + ", b0 7b 00" * stops_first, wait=MS)
    keys.play("90 3c 40", wait=MS)
    keys.unplug()
    studio.run(SECOND)
    sequencer.play("b0 7b 00" * (not stops_first), wait=SECOND)
    assert synth.hex.endswith("80 3c 40")


def test_after_a_panic_the_port_map_holds_nothing(studio, a):
    one, two, synth = map(studio.plug, ("a:one", "a:two", "a:synth"))
    for name in ("one", "two"):
        a.ask(ChangePortMapRequest(0, name, [True], is_added=True))
    a.connect("ports", "synth")
    one.play("90 3c 40", wait=MS)
    a.ask(StudioPanicRequest())
    two.play("90 3c 40", wait=MS)
    two.unplug()
    studio.run(SECOND)
    assert synth.unsettled() == []


def test_a_timed_note_that_a_panic_ended_does_not_end_a_later_key(studio, a):
    keys, synth = studio.patched("a:synth")
    player = a.open("player")
    a.connect("player", "synth")
    a.loop.enter(player.send, Event.make("note", note=60, velocity=64, duration=SECOND))
    studio.run(10 * MS)
    a.ask(StudioPanicRequest())
    keys.play("90 3c 40", wait=2 * SECOND)
    assert synth.sounding


def test_a_directory_is_fetched_again_with_an_answer_on_its_way(studio, a):
    keys, synth = studio.patched()
    once = [a.node.network.host.refetch_directory]

    def passes(datagram, source, destination):
        if kind_of(datagram) == PacketKind.IDENTITY and source == "b" and once:
            once.pop()("b")
        return True

    studio.switch.passes = passes
    keys.play("90 3c 40", wait=20 * SECOND)
    assert not once and synth.sounding
    assert a.node.network.refused_directories == {}


@pytest.mark.parametrize("is_disconnected", [True, False])
def test_a_panic_empties_a_delay_of_all_but_settings(studio, a, synth_address, is_disconnected):
    keys, synth = studio.patched(synth_address, delay_ms=5000)
    keys.play("c0 03, 90 3c 64, b0 40 7f", wait=MS)
    a.disconnect("keys", synth_address) if is_disconnected else None
    a.ask(StudioPanicRequest())
    studio.run(SECOND)
    synth.take()
    studio.run(10 * SECOND)
    assert synth.hex == "c0 03"


def test_after_a_panic_no_key_waits_for_a_delay_that_was_mistyped(studio, a):
    keys, synth = studio.patched("a:synth", delay_ms=5000)
    keys.play("90 3c 64, 80 3c 40, b0 40 7f, b0 40 00", wait=MS)
    a.connect("keys", "synth")
    a.ask(StudioPanicRequest())
    synth.take()
    keys.play("b0 40 7f, 90 3c 64", wait=MS)
    assert synth.take() == "b0 40 7f, 90 3c 64"
    studio.run(10 * SECOND)
    assert synth.hex == ""


def test_a_panic_at_a_source_releases_what_it_holds(studio, a, synth_address):
    keys, synth = studio.patched(synth_address)
    for _ in range(2):
        keys.play(BENT, wait=SECOND)
        synth.take()
        a.ask(StudioPanicRequest("keys"))
        studio.run(SECOND)
        assert synth.take() == CENTRED

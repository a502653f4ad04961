"""The loop guard fails safe both ways: no wiring hangs a node, and only proof cuts."""

from itertools import pairwise
from random import Random

import pytest

from msnet import MS, SECOND, Event
from msnet.control.requests.patching import ChangeClientFolderRequest, StudioPanicRequest
from msnet.control.requests.status import ReadStatsRequest
from msnet.kernel import fair_queue
from msnet.kernel.event_context import EventContext
from msnet.loops.throttle import MAX_WAITING, FeedbackLoopThrottle
from msnet.loops.trace import FeedbackLoopTrace
from msnet_protocol import mag


def both_ways(studio, one, other, **options):
    studio.hosts["a"].connect(one, other, **options)
    if one != other:
        studio.hosts["a"].connect(other, one)
    studio.run(100 * MS)


def ring(studio, addresses, component="transpose", allow_feedback=False, **settings):
    """A keyboard plays into the first of them, and a synth hears it."""
    a, keys, synth = studio.hosts["a"], studio.plug("a:ring keys"), studio.plug("a:ring synth")
    for address in addresses:
        a.component(component, address, **settings)
    for ends in pairwise([keys.address, *addresses]):
        a.connect(*ends)
    a.connect(addresses[-1], addresses[0], allow_feedback=allow_feedback)
    a.connect(addresses[0], synth.address)
    studio.run(50 * MS)
    return keys, synth


def assert_another_route_is_on_time(studio, seconds=0.3):
    """Through a component too, which takes its turn with those of the ring."""
    a, keys, synth = studio.hosts["a"], studio.plug("a:keys"), studio.plug("a:synth")
    a.component("velocity", "a:soft")
    a.connect("a:keys", "a:soft")
    a.connect("a:soft", "a:synth")
    played = []
    for _ in range(10):
        played.append(studio.world.now)
        keys.play("c0 01", wait=seconds * SECOND // 10)
    assert synth.dates == pytest.approx(played, abs=MS)


RINGS = [(["a:one"], "echo"), (["a:one", "a:two"], "transpose"), (["a:one", "b:two"], "transpose")]


@pytest.mark.parametrize(
    ("addresses", "component"), [*RINGS, (["b:one", "b:two", "a:x"], "velocity")]
)
def test_a_ring_of_components_is_cut_once_and_reported(studio, a, addresses, component, caplog):
    keys, synth = ring(studio, addresses, component)
    keys.play("90 3c 40")
    assert_another_route_is_on_time(studio)
    keys.play("80 3c 40", wait=1500 * MS)
    assert (len(a.cut()), caplog.text.count("feedback loop")) == (1, 1)
    studio.run(20 * SECOND)
    synth.take()
    studio.run(SECOND)
    assert (synth.take(), synth.unsettled()) == ("", [])


def test_a_ring_of_echoes_that_multiplies_on_two_hosts_is_cut_and_dies_away(studio, a):
    keys, synth = ring(studio, ["b:one", "b:two", "a:three"], "echo")
    keys.play("90 3c 40", wait=300 * MS)
    keys.play("80 3c 40", wait=20 * SECOND)
    assert (len(a.cut()), synth.heard[-1]) == (1, b"\x80\x3c\x40")
    assert synth.dates[-1] < studio.world.now - 10 * SECOND


def test_a_ring_is_cut_again_after_a_restart(studio, a):
    keys, _ = ring(studio, ["a:one", "a:two"])
    keys.play("f8", wait=SECOND)
    a.kill()
    a.start()
    assert a.cut() == []
    keys.play("f8", wait=SECOND)
    assert a.cut() == ["a:one -> a:two"]


@pytest.mark.parametrize(("addresses", "component"), RINGS)
def test_a_ring_that_is_allowed_plays_on_at_a_cables_pace(studio, a, addresses, component):
    keys, synth = ring(studio, addresses, component, allow_feedback=True)
    keys.play("90 3c 40, 80 3c 40", wait=SECOND)
    synth.take()
    assert_another_route_is_on_time(studio)
    assert 0 < len(synth.heard) < 3000  # an echo answers each of the 300 several times
    assert a.node.timeline.pending < 5000
    assert (a.ask(StudioPanicRequest()), a.cut()) == ([], [])


@pytest.mark.parametrize("other", ["a:two", "b:two"])
def test_a_panic_stops_what_circles_in_an_allowed_ring(studio, a, other):
    keys, synth = ring(studio, ["a:one", other], allow_feedback=True)
    synth.obeys_all_off = True  # it is struck a thousand times, and no synth has so many voices
    keys.play("90 3c 40", wait=SECOND)
    a.ask(StudioPanicRequest())
    studio.run(SECOND)
    synth.take()
    studio.run(SECOND)
    assert (synth.take(), synth.unsettled()) == ("", [])


def test_a_wiring_that_doubles_thirty_times_with_no_cycle_hangs_nothing(studio, a, monkeypatch):
    monkeypatch.setattr(fair_queue, "MAX_WAITING", 1000)
    keys, last = studio.plug("a:source"), ["a:source"]
    for stage in range(30):
        pair = [a.component("transpose", f"{stage}{side}") for side in "lr"]
        for source in last:
            for destination in pair:
                a.connect(source, destination)
        last = pair
    keys.play("f8")
    assert_another_route_is_on_time(studio, seconds=0.1)
    assert a.ask(ReadStatsRequest()).events_dropped["component_overrun"] > 0
    assert a.cut() == []


def test_a_cycle_of_components_that_does_not_feed_itself_is_never_cut(studio, a):
    keys, synth = ring(studio, ["a:one"], "channel-map", channels="1", to=2)
    a.component("channel-map", "b:two", channels="2", to=3)
    a.disconnect("one", "one")
    a.connect("one", "b:two", channels=[1])
    a.connect("b:two", "one")
    for _ in range(300):
        keys.play("90 3c 40, 80 3c 40", wait=10 * MS)
    studio.run(SECOND)
    assert (a.cut(), len(synth.heard)) == ([], 1200)


@pytest.mark.parametrize("other", ["a:two", "b:two"])
@pytest.mark.parametrize("second_goes_to", [0, 1])
@pytest.mark.parametrize("gap", [MS, 50 * MS])
def test_components_that_follow_each_other_rest_at_the_last_value(
    studio, a, other, second_goes_to, gap
):
    pair = [a.component("transpose", address) for address in ("a:one", other)]
    knobs = [studio.plug(f"{address} knob") for address in pair]
    for knob, address in zip(knobs, pair, strict=True):
        a.connect(knob.address, address)
    both_ways(studio, *pair, kinds=["sysex"])
    for knob, value in ((knobs[0], b"5"), (knobs[second_goes_to], b"7")):
        knob.play(
            mag.ComponentSysExMessage(
                mag.ComponentSysExKind.SET, signature=b"TRSP", data=value
            ).encode(),
            wait=gap,
        )
    for _ in range(10):
        studio.run(330 * MS)
        assert [a.settings(address) for address in pair] == [{"semitones": 7}] * 2
    assert a.cut() == []


@pytest.mark.parametrize("other", ["a:one", "a:two", "b:two"])
def test_a_loop_of_devices_is_cut_and_reported_and_the_rest_plays_on(studio, a, other, caplog):
    one, bystander = studio.plug("a:one", thru_after=MS), studio.plug("a:bystander")
    if other != "a:one":
        studio.plug(other, thru_after=MS)
    a.connect("a:one", "a:bystander")
    both_ways(studio, "a:one", other)
    one.play("90 3c 40, 80 3c 40", wait=4 * SECOND)
    assert a.cut() == [f"a:one -> {other}"]
    assert "feedback loop" in caplog.text
    bystander.take()
    one.play("f8", wait=SECOND)
    assert bystander.take() == "f8"


def test_a_loop_of_a_device_and_a_component_is_cut(studio, a):
    one = studio.plug("a:one", thru_after=MS)
    both_ways(studio, "a:one", a.component("channel-map", "b:map"))
    one.play("90 3c 40, 80 3c 40", wait=4 * SECOND)
    assert a.cut() == ["a:one -> b:map"]


def test_a_loop_that_is_fed_all_the_time_is_cut(studio, a):
    one = studio.plug("a:one", thru_after=MS)
    studio.plug("b:two", thru_after=MS)
    both_ways(studio, "a:one", "b:two")
    for step in range(200):
        one.play(f"b0 07 {step % 128:02x}, f8", wait=20 * MS)
    assert len(a.cut()) == 1


def test_allow_feedback_keeps_it(studio, a):
    one = studio.plug("a:one", thru_after=MS)
    studio.plug("b:two", thru_after=MS)
    both_ways(studio, "a:one", "b:two", allow_feedback=True)
    one.play("90 3c 40", wait=8 * SECOND)
    assert (a.cut(), len(one.heard)) == ([], 49)


def test_a_mirror_whose_echo_is_filtered_out_on_the_way_back_is_never_cut(studio, a):
    keys, _ = studio.plug("a:keys"), studio.plug("a:thru", thru_after=MS)
    a.connect("keys", "thru")
    both_ways(studio, "a:thru", a.component("filter", "a:filter", kinds="sysex"))
    for step in range(500):
        keys.play(f"b0 07 {step % 128:02x}", wait=20 * MS)
    assert a.cut() == []


@pytest.mark.parametrize("profile", ["classic", "live"])
@pytest.mark.parametrize("pause_ms", [200, 300, 450, 520])
def test_an_endless_encoder_into_a_daw_that_echoes_is_never_cut(studio, profile, pause_ms):
    a, _ = studio.start("ab", profile=profile)
    encoder, daw = studio.plug("a:encoder"), studio.plug("b:daw", thru_after=2 * MS)
    both_ways(studio, "a:encoder", "b:daw")
    for _ in range(20):
        for _ in range(33):
            encoder.play("b0 10 01", wait=30 * MS)
        studio.run(pause_ms * MS)
    studio.run(SECOND)
    assert (a.cut(), len(daw.heard), len(encoder.heard)) == ([], 660, 660)


@pytest.mark.parametrize("seed", range(5))
def test_two_players_in_unison_are_never_cut_nor_even_held_back(studio, seed):
    (a, _), random = studio.start("ab", profile="live"), Random(seed)
    players = studio.plug("a:one"), studio.plug("b:two")
    both_ways(studio, "a:one", "b:two")
    sent_at = []
    for _ in range(120):
        note = random.choice([60, 60, 62, 64])
        for status in (0x90, 0x80):
            for player in players:
                date = studio.world.now + random.randrange(30 * MS)
                studio.world.at(date, player.play, bytes([status, note, 100]))
            sent_at.append(date)
            studio.run(125 * MS)
    assert a.cut() == []
    assert players[0].dates == pytest.approx([date + 3 * MS for date in sent_at], abs=MS)


@pytest.mark.parametrize("message", ["90 3c 40", "f8"])
@pytest.mark.parametrize("is_other_a_mirror", [True, False])
def test_dense_repetitive_playing_in_both_directions_is_never_cut(
    studio, a, message, is_other_a_mirror
):
    one = studio.plug("a:one")
    other = studio.plug("b:two", thru_after=MS if is_other_a_mirror else None)
    both_ways(studio, "a:one", "b:two")
    for _ in range(3000):
        if not is_other_a_mirror:
            other.play(message)
        one.play(message, wait=2 * MS)
    studio.run(SECOND)
    assert (a.cut(), len(one.heard), len(other.heard)) == ([], 3000, 3000)


def test_a_keyboard_patched_to_itself_is_never_even_held_back(studio, a):
    keys = studio.plug("a:keys")
    both_ways(studio, "a:keys", "a:keys")
    for step in range(300):  # a fast roll, and a wheel that wavers
        for message in (f"90 3c {60 + step % 7:02x}", f"e0 00 {step % 3:02x}", "80 3c 40"):
            keys.play(message, wait=10 * MS)
            assert keys.take() == message


@pytest.mark.parametrize("is_allowed", [True, False])
def test_a_way_that_the_circling_notes_cannot_take_is_not_cut(studio, a, is_allowed):
    for name in ("one", "two"):
        a.component("transpose", name)
    keys = studio.plug("a:keys")
    a.ask(ChangeClientFolderRequest("add", "box"))
    clock = {"kinds": ["clock"]}
    a.connect("one", "two", **({"allow_feedback": True} if is_allowed else clock))
    for ends in (("one", "box"), ("box/", "box/"), ("box", "two")):
        a.connect(*ends, **(clock if is_allowed else {}))
    a.connect("two", "one")
    a.connect("keys", "one")
    studio.run(SECOND)
    keys.play("90 3c 40", wait=2 * SECOND)
    assert a.cut() == ([] if is_allowed else ["a:box -> a:two"])


def test_a_loop_made_of_another_hosts_taps_is_cut(studio, a):
    b, thru = studio.hosts["b"], studio.plug("a:thru", thru_after=2 * MS)
    echo = b.open("echo", lambda event: echo.send(Event(event.raw)))
    for ends in (("a:thru", "b:echo"), ("b:echo", "a:thru")):
        b.loop.enter(b.node.router.tap, echo, ends)
    studio.run(SECOND)
    thru.play("90 3c 40, 80 3c 40", wait=40 * SECOND)
    assert a.cut() == ["a:thru -> b:echo"]


def test_a_keyboard_that_hears_its_own_clock_is_not_slowed(studio, a):
    keys = studio.plug("a:keys")
    a.component("transpose", "up")
    a.connect("keys", "up")
    a.connect("up", "keys")
    studio.run(SECOND)
    for _ in range(20):
        keys.play("f8", wait=20 * MS)
    played_at = studio.world.now
    keys.play("f8, 90 3c 40, 90 3e 40, 90 40 40", wait=20 * MS)
    assert keys.dates[20:] == [played_at] * 4


def test_a_full_brake_keeps_the_last_release_of_a_key(studio, a):
    synth = studio.plug("a:synth")
    brake, timeline = FeedbackLoopThrottle(synth.slot.client, lambda trace: True), a.node.timeline
    timeline.event_context = EventContext.fresh(trace=FeedbackLoopTrace(timeline.now(), laps=5))
    for message in ["90 3c 40", "80 3c 40", "90 3c 40", *["b0 07 01"] * MAX_WAITING, "80 3c 40"]:
        a.loop.enter(brake.receive, Event(bytes.fromhex(message), timeline.now()))
    studio.run(SECOND)
    assert synth.heard and synth.unsettled() == []

"""The quick ways of a note must sound exactly like the plain one."""

from random import Random

import pytest

from msnet import MS, SECOND, Event
from msnet.control.requests.drivers import ChangePortMapRequest
from msnet.control.requests.patching import StudioPanicRequest
from msnet.kernel import batcher
from msnet.kernel.source_routes import SourceRoutes
from tests.rig.nodes import VirtualStudio

STEP, PHRASE = 960, 64


def phrase(random, start):
    """Notes that overlap and are struck again, and now and then something else."""
    notes = [(random.randrange(2), random.randrange(60, 66)) for _ in range(PHRASE // 2)]
    messages = []
    for pair in zip(notes[::2], notes[1::2], strict=True):
        messages += [bytes([kind | c, note, 99]) for kind in (0x90, 0x80) for c, note in pair]
    others = [b"\xf8", b"\xb0\x40\x7f", b"\xe0\x01\x02", b"\xc0\x05"]
    messages.insert(random.randrange(PHRASE), random.choice(others))
    return [Event(raw, start + step * STEP) for step, raw in enumerate(messages)]


def heard_from_a_dense_stream(folder, seed, upset):
    """What each synth hears, and when, if the stream is upset at some moment."""
    folder.mkdir()
    studio, random = VirtualStudio(folder), Random(seed)
    a, _ = studio.start("ab")
    synths, player = [studio.plug("b:far"), studio.plug("a:near")], a.open("player")
    a.connect("player", "b:far")
    start, lead = studio.world.now, a.node.timeline.now() + 10 * MS
    for number in range(8):
        events = phrase(random, lead + number * (PHRASE + 1) * STEP)
        a.loop.enter(player.send_all, events, pytest.fail)
    studio.run(random.randrange(100 * MS, 400 * MS))
    upset(a, player)
    studio.run(SECOND)
    a.loop.enter(player.close)
    studio.run(SECOND)
    assert (a.node.timeline.pending_elsewhere, studio.failures()) == (0, [])
    assert [synth.unsettled() for synth in synths] == [[], []]
    return [(synth.heard, [(date - start) / MS for date in synth.dates]) for synth in synths]


UPSETS = {
    "nothing": lambda a, player: None,
    "a single event": lambda a, player: a.send(player, "80 3c 01"),
    "a disconnection": lambda a, player: a.disconnect("player", "b:far"),
    "a local destination": lambda a, player: a.connect("player", "near"),
    "a quicker profile": lambda a, player: a.connect("player", "b:far", profile="live"),
    "a delay": lambda a, player: a.connect("player", "b:far", delay_ms=7),
    "a panic": lambda a, player: a.ask(StudioPanicRequest()),
    "its end": lambda a, player: a.loop.enter(player.close),
}


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("upset", UPSETS)
def test_a_stream_sounds_the_same_on_a_crowded_node(tmp_path, monkeypatch, upset, seed):
    runs, dispatch = [], SourceRoutes.dispatch

    def dispatch_and_keep_runs(routes, events):
        runs.extend(events[1:])
        dispatch(routes, events)

    monkeypatch.setattr(SourceRoutes, "dispatch", dispatch_and_keep_runs)
    plain = heard_from_a_dense_stream(tmp_path / "plain", seed, UPSETS[upset])
    assert runs == []
    monkeypatch.setattr(batcher, "BUSY_NODE_EVENTS", 0)
    crowded = heard_from_a_dense_stream(tmp_path / "crowded", seed, UPSETS[upset])
    assert runs != []
    for (messages, dates), (plain_messages, plain_dates) in zip(crowded, plain, strict=True):
        assert messages == plain_messages
        assert dates == pytest.approx(plain_dates, abs=0.2)


@pytest.mark.parametrize("synth_address", ["a:synth", "b:synth"])
def test_a_note_that_is_due_needs_no_alarm(studio, a, synth_address):
    keys, synth = studio.patched(synth_address, profile="direct")
    studio.run(SECOND)
    timelines = [host.node.timeline for host in studio.hosts.values()]
    alarms = []
    for timeline in timelines:
        timeline._alarm.set = alarms.append
    keys.play("90 3c 40", wait=MS)
    assert (synth.hex, alarms) == ("90 3c 40", [])


def play_ahead(keys, message, lead):
    """As JACK does, which tells of a period's events at its start."""
    date = keys.host.node.timeline.now() + lead
    keys.host.loop.enter(keys.slot.feed, bytes.fromhex(message), date)


@pytest.mark.parametrize(("profile", "delay"), [("direct", 0), ("live", 3), ("classic", 80)])
def test_what_is_dated_ahead_crosses_the_link_meanwhile(studio, profile, delay):
    studio.switch.delay = 2 * MS
    studio.start("ab")
    keys, synth = studio.patched(profile=profile)
    studio.run(10 * SECOND)
    start = studio.world.now
    play_ahead(keys, "90 3c 40", 5 * MS)
    studio.run(SECOND)
    heard_after = (synth.dates[0] - start) / MS
    assert heard_after == pytest.approx(5 + delay, abs=0.2)


def test_what_is_dated_ahead_is_not_heard_early_at_home_nor_overtaken_by_its_release(studio, a):
    keys, far = studio.patched(profile="direct")
    near, start = studio.plug("a:near"), studio.world.now
    play_ahead(keys, "90 3c 40", 20 * MS)
    a.disconnect("keys", "b:synth")
    a.connect("keys", "near")
    studio.run(start + 10 * MS - studio.world.now)
    play_ahead(keys, "90 3e 40", 20 * MS)
    studio.run(SECOND)
    assert far.hex == "90 3c 40, 80 3c 40"
    assert (near.hex, near.dates) == ("90 3e 40", [pytest.approx(start + 30 * MS, abs=2)])


@pytest.mark.parametrize("is_reconnected", [False, True])
def test_what_left_early_is_not_overtaken_on_a_quicker_profile(studio, a, is_reconnected):
    keys, synth = studio.patched()
    studio.run(5 * SECOND)
    play_ahead(keys, "b0 07 10", 60 * MS)
    if is_reconnected:
        a.disconnect("keys", "b:synth")
    a.connect("keys", "b:synth", profile="direct")
    play_ahead(keys, "b0 07 7f", 60 * MS)
    studio.run(SECOND)
    assert synth.hex == "b0 07 10, b0 07 7f"


def test_a_mapped_input_that_is_unplugged_within_a_period_leaves_no_note(studio, a):
    (keys, _), near = studio.patched(), studio.plug("a:near")
    a.ask(ChangePortMapRequest(0, "keys", [True], is_added=True))
    a.connect("ports", "near")
    play_ahead(keys, "90 3c 40", 20 * MS)
    keys.unplug()
    studio.run(SECOND)
    assert near.unsettled() == []


def test_a_gathered_release_does_not_pass_its_note_while_the_timeline_rests(studio, a, monkeypatch):
    monkeypatch.setattr(batcher, "BUSY_NODE_EVENTS", 0)
    synth, player, busy = studio.plug("b:synth"), a.open("player"), a.open("busy")
    a.connect("player", "b:synth")
    date, volume = a.node.timeline.now() + 10 * MS, b"\xb0\x07\x40"
    a.loop.enter(busy.send_all, [Event(volume, date - 100)] * 20, pytest.fail)
    a.send(player, "90 3c 40", 10 * MS)
    run = [Event(b"\x80\x3c\x40", date + 200), *[Event(volume, date + 5 * MS)] * 7]
    a.loop.enter(player.send_all, run, pytest.fail)
    studio.run(10 * MS + 400)
    a.send(player, "b0 0a 40", 50 * MS)
    studio.run(SECOND)
    assert synth.hex.startswith("90 3c 40, 80 3c 40")


def test_a_burst_that_crowds_the_node_is_on_time(studio, a):
    player, heard = a.open("player"), []
    studio.hosts["b"].open("ear", lambda event: heard.append(studio.world.now))
    a.connect("player", "b:ear")
    start, burst = studio.world.now, [Event(b"\xa0\x3c\x01", a.node.timeline.now() + 10 * MS)] * 128
    for _ in range(32):
        a.loop.enter(player.send_all, burst, pytest.fail)
    studio.run(SECOND)
    assert (len(heard), heard[-1] - start) == (4096, pytest.approx(90 * MS, abs=2 * MS))


def test_the_sources_of_a_late_packet_are_heard_in_the_order_of_their_dates(studio, a):
    synth, keys, desk = studio.plug("b:synth"), a.open("keys"), a.open("desk")
    for source in ("keys", "desk"):
        a.connect(source, "b:synth")
    studio.run(5 * SECOND)
    studio.switch.delay = 90 * MS
    a.send(keys, "b0 07 40", 1 * MS)
    a.send(desk, "c0 05", 10 * MS)
    a.send(keys, "90 3c 40", 30 * MS)
    studio.run(SECOND)
    assert synth.hex == "b0 07 40, c0 05, 90 3c 40"

"""The quick ways of a note must sound exactly like the plain one."""

from random import Random

import pytest

from msnet import MS, SECOND, Event
from msnet.control import requests
from msnet.kernel import gathering
from msnet.kernel.outlet import Outlet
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
    assert (a.node.timeline.parked, studio.failures()) == (0, [])
    assert [synth.unsettled() for synth in synths] == [[], []]
    return [(synth.heard, [(date - start) / MS for date in synth.dates]) for synth in synths]


UPSETS = {
    "nothing": lambda a, player: None,
    "a single event": lambda a, player: a.send(player, "80 3c 01"),
    "a disconnection": lambda a, player: a.disconnect("player", "b:far"),
    "a local destination": lambda a, player: a.connect("player", "near"),
    "a quicker profile": lambda a, player: a.connect("player", "b:far", profile="live"),
    "a delay": lambda a, player: a.connect("player", "b:far", delay_ms=7),
    "a panic": lambda a, player: a.ask(requests.Panic()),
    "its end": lambda a, player: a.loop.enter(player.close),
}


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("upset", UPSETS)
def test_a_stream_sounds_the_same_on_a_crowded_node(tmp_path, monkeypatch, upset, seed):
    runs, dispatch_run = [], Outlet.dispatch_run
    monkeypatch.setattr(Outlet, "dispatch_run", lambda *run: runs.append(dispatch_run(*run)))
    plain = heard_from_a_dense_stream(tmp_path / "plain", seed, UPSETS[upset])
    assert runs == []
    monkeypatch.setattr(gathering, "CROWD", 0)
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

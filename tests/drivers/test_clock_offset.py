"""Clock, transport and time code reach an instrument earlier or later than its notes."""

from itertools import pairwise

import pytest

from msnet import MS, SECOND, MsnetError
from msnet.control.requests.drivers import DeviceSettingsRequest, FindClockShortfallsRequest

SYNC = ["fa", "f8", "f2 01 00", "f1 00", "f0 7f 7f 01 01 20 00 00 00 f7", "f0 7f 7f 06 02 f7"]


def set_offset(host, address, text):
    return host.ask(DeviceSettingsRequest(address, {"clock_offset": text}))["clock_offset"]


def offsets_from_a_note(keys, synth):
    found = set()
    for message in SYNC:
        synth.take()
        keys.play(f"{message}, 90 3c 40, f0 01 f7", SECOND)
        dates = {raw.hex(" "): date for raw, date in zip(synth.heard, synth.dates, strict=True)}
        assert dates["f0 01 f7"] == dates["90 3c 40"]
        found.add(round((dates[message] - dates["90 3c 40"]) / MS))
    return found


@pytest.mark.parametrize(
    ("address", "options", "offset"),
    [
        ("b:synth", {}, -8),
        ("b:synth", {}, 12),
        ("a:synth", {}, 12),
        ("b:synth", {"profile": "live"}, -2),
        ("a:synth", {"delay_ms": "network"}, -8),
    ],
)
def test_a_players_clock_is_moved_and_its_notes_are_not(studio, a, address, options, offset):
    keys, synth = studio.patched(address, **options)
    assert set_offset(a, address, f"{offset} ms") == f"{offset}ms"
    assert offsets_from_a_note(keys, synth) == {offset}
    assert a.ask(FindClockShortfallsRequest(address)) == []


@pytest.mark.parametrize(("address", "room"), [("a:synth", 0), ("b:synth", 3)])
def test_a_route_that_lacks_the_time_is_named(studio, a, address, room):
    keys, synth = studio.patched(address, profile="live")
    set_offset(a, address, "-8")
    assert f"a:keys can come only {room} ms" in a.ask(FindClockShortfallsRequest(address))[0]
    assert offsets_from_a_note(keys, synth) == {-room}


@pytest.mark.parametrize("component", ["clock", "timecode"])
@pytest.mark.parametrize("host", "ab")
def test_a_generator_looks_ahead_for_each_instrument(studio, a, component, host):
    offsets = {"plain": 0, "early": -45, "late": 7}
    synths = {name: studio.plug(f"{host}:{name}") for name in offsets}
    a.component(component, "gen", running=False)
    for name, offset in offsets.items():
        set_offset(a, f"{host}:{name}", str(offset))
        a.connect("gen", f"{host}:{name}", profile="live")
    a.settings("gen", running=True)
    studio.run(2 * SECOND)
    a.settings("gen", running=False)
    studio.run(SECOND)
    plain = synths["plain"]
    assert len({round(b - a, -2) for a, b in pairwise(plain.dates[1:-1])}) == 1
    for name, offset in offsets.items():
        assert synths[name].heard == plain.heard
        pairs = list(zip(synths[name].dates, plain.dates, strict=True))[10:-1]
        assert {round((ours - theirs) / MS) for ours, theirs in pairs} == {offset}
    assert a.ask(FindClockShortfallsRequest(f"{host}:early")) == []


def test_it_is_stored_and_undone(studio, a):
    keys, synth = studio.patched()
    set_offset(a, "b:synth", "-8ms")
    studio.hosts["b"].stop()
    studio.hosts["b"].start()
    studio.run(5 * SECOND)
    assert offsets_from_a_note(keys, synth) == {-8}
    assert a.undo().what == "set clock_offset of b:synth to -8ms"
    assert offsets_from_a_note(keys, synth) == {0}
    for text in ("soon", "nan", "-2s"):
        with pytest.raises(MsnetError, match="from -500ms to 500ms"):
            set_offset(a, "b:synth", text)


def test_a_generators_stop_does_not_overtake_its_start_on_a_quicker_route(studio, a):
    synth = studio.plug("a:synth")
    a.component("clock", "gen", running=False)
    a.connect("gen", "synth", delay_ms=300)
    a.settings("gen", running=True)
    a.connect("gen", "synth")
    a.settings("gen", running=False)
    studio.run(SECOND)
    assert [raw for raw in synth.heard if raw != b"\xf8"] == [b"\xfa", b"\xfc"]


def test_a_new_start_brings_no_burst_of_ticks_to_another_instrument(studio, a):
    plain, _, keys = map(studio.plug, ["a:plain", "a:early", "a:keys"])
    a.component("clock", "gen")
    set_offset(a, "early", "-100")
    for ends in (("gen", "plain"), ("gen", "early"), ("keys", "gen")):
        a.connect(*ends)
    studio.run(SECOND)
    plain.take()
    keys.play("fa", SECOND)
    ticks = plain.dates[plain.heard.index(b"\xfa") + 1 :]
    assert min(b - a for a, b in pairwise(ticks)) > 20 * MS


@pytest.mark.parametrize(("host", "offset"), [("a", "25"), ("a", "-25"), ("b", "25"), ("b", "-15")])
@pytest.mark.parametrize("is_relayed", [False, True])
def test_the_node_still_follows_the_time_code(studio, a, host, offset, is_relayed):
    a.component("timecode", "gen", running=False)
    a.component("filter", "relay")
    a.connect("gen", "relay")
    for name in ("moved", "plain"):
        a.connect("relay" if is_relayed else "gen", studio.plug(f"{host}:{name}").address)
    set_offset(a, f"{host}:moved", offset)
    a.settings("gen", running=True)
    studio.run(2 * SECOND)
    tape = studio.hosts[host].node.kernel.context.time_code.follower.tape
    assert tape.speed == pytest.approx(1, abs=0.01)

"""One host works another, over a sealed link that loses packets."""

import re
import time

import pytest

from tests.rig.studio import until


@pytest.fixture
def pair(studio, tmp_path):
    """The host that acts and the one that is acted on, keyed, and each losing 5% of what comes."""
    near, far = studio.machine("near"), studio.machine("far")
    near.msnet("key", "new", key := tmp_path / "key")
    for machine in (near, far):
        machine.net.lose(0.05)
        machine.start("--key-file", key)
    studio.meet(near, far)
    return near, far


def sysex(size):
    return b"\xf0\x7d" + bytes(n % 127 for n in range(size - 3)) + b"\xf7"


def patch_of(machine):
    listing = machine.msnet("list", "--all", "--json")
    return (
        [client["address"] for client in listing["clients"]],
        [(folder["address"], folder["hidden"]) for folder in listing["folders"]],
        [
            (c["source"], c["destination"], c["channels"], c["delay_ms"])
            for c in listing["connections"]
        ],
    )


def test_one_host_patches_saves_and_restores_the_other(pair, tmp_path):
    near, far = pair
    up, echo, rack = (f"{far.name}:{name}" for name in ("up", "echo", "rack"))
    near.msnet("start", "transpose", up, "semitones=12")
    near.msnet("start", "echo", echo)
    near.msnet("set", up, "semitones=7")
    assert near.msnet("get", up, "--json") == far.msnet("get", up, "--json") == {"semitones": 7}
    assert "semitones cannot be 99" in near.refusal("set", up, "semitones=99")
    near.msnet("folder", "add", rack)
    near.msnet("move", echo, f"{rack}/")
    near.msnet("folder", "hide", rack)
    near.msnet("connect", up, rack, "--channels", "2,10", "--kinds", "notes", "--delay", "5")
    near.msnet("connect", rack, up)
    near.msnet("disconnect", rack, up)
    patch = [f"{rack}/echo", up], [(rack, True)], [(up, rack, [2, 10], 5)]
    assert patch_of(far) == patch_of(near) == patch

    near.msnet("studio", "save", document := tmp_path / "studio.toml")
    near.msnet("studio", "close", document)
    near.msnet("disconnect", up, rack)
    near.msnet("folder", "remove", rack)
    assert patch_of(far) == ([], [], [])
    near.msnet("studio", "open", document)
    assert (patch_of(far), far.msnet("get", up, "--json")) == (patch, {"semitones": 7})

    near.msnet("stop", up)
    far.msnet("studio", "open", document)
    assert (patch_of(near), near.msnet("get", up, "--json")) == (patch, {"semitones": 7})


def test_one_host_bundles_fuses_and_loads_the_other(pair):
    near, far = pair
    for words in (
        "folder add FAR:f",
        "start transpose FAR:f/up semitones=12",
        "connect FAR:f/ FAR:f/up",
        "connect FAR:f/up FAR:f/",
        "studio bundle FAR:f --as hall",
        "start transpose FAR:second semitones=2",
        "start channel-map FAR:fifth to=5",
        "studio fuse FAR:second FAR:fifth --as lead",
        "connect FAR:hall FAR:lead",
        "connect FAR:lead FAR:synth --absent",
    ):
        near.msnet(*words.replace("FAR", far.name).split())
    synth = far.pipe("synth")
    near.msnet("send", "--to", f"{far.name}:hall", "90 3c 40")
    assert synth.expect(1) == [b"\x94\x4a\x40"]
    assert "hall" in [each["name"] for each in near.msnet("components", far.name, "--json")]
    report = near.msnet("load", "--to", far.name, "--seconds", 1, "--json")
    assert 0 < report["events_received"] <= report["events_sent"] == 1042


def test_notes_and_sysex_arrive_whole_and_in_order_until_panic(pair, tmp_path):
    near, far = pair
    synth = far.pipe("synth")
    notes = [bytes([0x90, note, 64]) for note in range(100)]
    near.msnet("send", "--to", f"{far.name}:synth", b"".join(notes).hex())
    assert synth.expect(100) == notes
    near.msnet("panic")
    assert sorted(synth.expect(200)[100:]) == [bytes([0x80, note, 64]) for note in range(100)]

    keys = near.pipe("keys")
    near.msnet("connect", "keys", f"{far.name}:synth")
    dumps = [sysex(size) for size in (*range(10, 4000, 100), 4096, 4097, 500_000, 3)]
    keys.write(b"".join(dumps))
    assert synth.expect(200 + len(dumps), 60)[200:] == dumps
    assert re.search(r"packets [1-9]\d* bytes \d+ drop", far.net.script("nft", "list ruleset"))


def test_a_disconnection_releases_what_was_played(pair):
    """Played notes are not confirmed, so one may be lost. A controller always gets there."""
    near, far = pair
    keys, synth = near.pipe("keys"), far.pipe("synth")
    ends = f"{near.name}:keys", f"{far.name}:synth"
    far.msnet("connect", *ends)
    notes = [bytes([0x90, note, 64]) for note in range(20)]
    for raw in notes:
        keys.write(raw)
        time.sleep(0.06)  # a packet each
    keys.write(pedal := b"\xb0\x40\x7f")
    until(lambda: pedal in synth.messages)
    *heard, last = synth.messages
    assert heard
    assert (heard, last) == ([raw for raw in notes if raw in heard], pedal)

    far.msnet("disconnect", *ends)
    releases = [bytes([0x80, raw[1], 64]) for raw in heard] + [b"\xb0\x40\x00"]
    assert sorted(synth.expect(2 * len(releases))[len(releases) :]) == releases

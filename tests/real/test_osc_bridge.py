"""The OSC bridge, against liblo's `oscsend` and `oscdump` on a machine of their own."""

import json
import subprocess
import sys

import pytest

from tests.rig.studio import until

# Sends each line of stdin, in hex, as one packet. NOW+n is the time tag n seconds ahead.
SENDER = r"""
import re, socket, sys, time
sock = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
for line in sys.stdin:
    tag = lambda found: "%016x" % int((time.time() + 2208988800 + float(found[1])) * 2**32)
    sock.sendto(bytes.fromhex(re.sub(r"NOW\+(\S+)", tag, line)), (sys.argv[1], 9000))
    time.sleep(0.001)
"""


class Tablet:
    def __init__(self, studio, *options):
        (self.a,), self.machine = studio.start("a"), studio.machine("tablet")
        self.log = studio.folder / "oscdump"
        with self.log.open("wb") as output:
            self.machine.spawn("oscdump", "-L", "9001", stdout=output)
        self.keys, self.synth = self.a.pipe("keys"), self.a.pipe("synth")
        address = f"{self.machine.net.address}:9001"
        self.a.msnet("bridge", "add", "osc", "tablet", "--send", address, *options)
        self.a.connect("tablet", "synth", always=True)
        self.a.connect("keys", "tablet", always=True)

    def send(self, line, machine=None):
        command = (machine or self.machine).net.command("oscsend", self.a.net.address, "9000")
        subprocess.run([*command, *line.split()], check=True)

    def send_packets(self, lines):
        command = self.machine.net.command(sys.executable, "-c", SENDER, self.a.net.address)
        subprocess.run(command, input="\n".join(lines), text=True, check=True)

    def dumped(self):
        return [line.split(" ", 1)[1].strip() for line in self.log.read_text().splitlines()]

    def listed(self):
        return self.a.msnet("bridge", "list", "--json")["tablet"]


@pytest.fixture(autouse=True)
def liblo(needs):
    needs("oscsend", "oscdump")


def test_midi_and_rules_go_both_ways(studio):
    tablet = Tablet(studio, "--rule", "/fader1 = cc 7", "--rule", "/cue/12/start = note 60")
    for line in ("/midi m 00c00500", "/fader1 f 0.5", "/fader1 i 3", "/cue/12/start", "/fadr1 f 1"):
        tablet.send(line)
    tablet.send_packets([b"/midi\0\0\0,b\0\0\0\0\0\3\xf0\1\xf7\0".hex()])
    played = ["c0 05", "b0 07 40", "b0 07 03", "90 3c 7f", "80 3c 40", "f0 01 f7"]
    until(lambda: tablet.synth.hex == played)
    assert "tablet: /fadr1 fits no rule. Did you mean /fader1?" in tablet.a.msnet("bridge", "list")
    tablet.keys.write("b0 07 7f 90 3c 7f 80 3c 40 91 40 01 f0 01 f7")
    until(lambda: len(tablet.dumped()) == 4)
    assert tablet.dumped() == [
        "/fader1 f 1.000000",
        "/cue/12/start f 1.000000",
        "/midi m MIDI [0x00 0x91 0x40 0x01]",
        "/midi b [3b 0xf0 0x1 0xf7]",
    ]


def test_a_fast_fader_arrives_whole_past_bad_packets_and_a_bundle_waits(studio):
    tablet = Tablet(studio, "--rule", "/a = cc 7")
    fader, head = b"/a\0\0,i\0\0\0\0\0".hex(), b"#bundle\0".hex()
    bad = [f"{head} NOW+0 fffffffc", "00" * 9000, f"{head} NOW+60 0000000c {fader}01"]
    faders = [f"{fader}{n % 100:02x}" for n in range(2000)]
    tablet.send_packets([*faders[:1000], *bad, *faders[1000:]])
    assert tablet.synth.expect(2000) == [bytes([0xB0, 7, n % 100]) for n in range(2000)]
    assert tablet.listed()["packets_refused"] == {
        "malformed": 1,
        "too_large": 1,
        "too_far_ahead": 1,
    }
    tablet.send_packets([f"{head} NOW+2 0000000c {fader}7f", f"{fader}7e"])
    assert tablet.synth.expect(2002)[2000:] == [b"\xb0\x07\x7e", b"\xb0\x07\x7f"]


def test_a_bundle_keeps_its_order_and_a_panic_drops_what_waits(studio):
    tablet = Tablet(studio, "--rule", "/a = cc 7", "--control")
    faders = [f"0000000c 2f610000 2c690000 000000{n:02x}" for n in range(100)]
    head = b"#bundle\0".hex()
    tablet.send_packets([f"{head} NOW+0.2 {' '.join(faders)}", f"{head} NOW+3 {faders[0]}"])
    tablet.synth.expect(100)
    tablet.send("/msnet/panic")
    tablet.send_packets([f"{head} NOW+3 0000000c 2f610000 2c690000 0000007f"])
    until(lambda: tablet.synth.hex[-1] == "b0 07 7f")
    assert tablet.synth.messages == [bytes([0xB0, 7, n]) for n in [*range(100), 127]]


def test_buttons_change_scenes_once_and_are_told_of_each(studio):
    tablet = Tablet(studio, "--control")
    tablet.a.msnet("part", "add", "left hand", "keys")
    for name in ("One", "Two", "Three"):
        tablet.a.call("save_scene", name=name)
        tablet.a.call("save_scene", name=name, part="left hand")

    def press(start, ends, current, upcoming):
        for end in ends:
            tablet.send(f"{start}/{end}")
        shown = [f'{start}/current s "{current}"', f'{start}/upcoming s "{upcoming}"']
        until(lambda: tablet.dumped()[-2:] == shown)

    press("/msnet/scene", ["go i 1"], "One", "Two")
    press("/msnet/scene", ["next f 1", "next f 0"], "Two", "Three")
    press("/msnet/scene", ["go s Three"], "Three", "")
    press("/msnet/part/left_hand", ["previous"], "Two", "Three")
    tablet.send("/msnet/scene/go s Tree")
    until(lambda: "Did you mean Three" in json.dumps(tablet.listed()["ignored"]))
    tablet.send("/midi m 00903c40")
    tablet.send("/msnet/panic")
    until(lambda: tablet.synth.hex[:2] == ["90 3c 40", "80 3c 40"])


def test_a_stranger_is_turned_away_and_no_peer_controls_the_show_unasked(studio):
    tablet, stranger = Tablet(studio), studio.machine("stranger")
    tablet.a.msnet("scene", "save", "One")
    tablet.a.stop()
    synth = tablet.a.start().pipe("synth")
    tablet.send("/midi m 00c00100", stranger)
    tablet.send("/msnet/scene/next")
    until(
        lambda: tablet.listed()["ignored"] == ["/msnet/scene/next needs a bridge with --control."]
    )
    assert stranger.net.address in tablet.listed()["turned_away"][0]
    tablet.a.msnet("bridge", "admit", "tablet", stranger.net.address)
    tablet.send("/midi m 00c00200", stranger)
    assert synth.expect(1) == [b"\xc0\x02"]


def test_it_is_found_by_mdns_and_sent_to_by_that_name(studio):
    a, b = studio.start("ab")
    keys, synth = a.pipe("keys"), b.pipe("synth")
    b.msnet("bridge", "add", "osc", "in")
    a.msnet("bridge", "add", "osc", "out", "--send", "in on b")
    a.connect("keys", "out")
    assert b.attempt("send", "--to", "in", "msc go").returncode == 1  # it has no peer yet
    b.connect("in", "synth")
    until(lambda: keys.write("f6") and synth.messages)
    keys.write(dump := b"\xf0" + bytes(20_000) + b"\xf7")
    until(lambda: synth.messages[-1] == dump)

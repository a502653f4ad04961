"""Against programs that share no code with msnet, wherever one can be had."""

import re
import subprocess
import sys
import time
from pathlib import Path
from xml.etree import ElementTree

import pytest

from msnet import Event, Sequence
from msnet.measure.processes import wait_until_ready
from tests.real.test_recovery import is_heard, stuck
from tests.rig.capture import capturing
from tests.rig.jack import Relay
from tests.rig.lacking import lacking
from tests.rig.qmidinet import expecting, fumbles, start_qmidinet
from tests.rig.studio import PIPE, until
from tests.rig.virtual import dump

PYMIDI = """
from pymidi import server
class Printer(server.Handler):
    def on_midi_commands(self, peer, commands):
        for each in commands:
            print(peer.name, each.command, int(each.params.key), each.params.velocity, flush=True)
listener = server.Server([("0.0.0.0", 5051)])
listener.add_handler(Printer())
listener.serve_forever()
"""
NODE_RTPMIDI = """
const session = new (require(process.argv[1]).Session)(5006, "x", "Keys <b>", 0, false);
session.on("message", (delta, message) => console.log("heard", message.toString("hex")));
session.on("ready", () => session.connect({ address: process.argv[2], port: 5004 }));
const wait = setInterval(() => {  // it sends nothing before it has synchronised
  if (!session.getStreams().some((stream) => stream.latency !== null)) return;
  clearInterval(wait);
  console.log("ready");
}, 20);
const now = () => session.startTime + session.now();
process.stdin.on("data", (data) => session.sendMessage(now(), [...data]));
session.start();
"""
BROWSER = """
import sys, time, zeroconf
def show(zeroconf, service_type, name, state_change):
    info = zeroconf.get_service_info(service_type, name) if state_change.name == "Added" else None
    details = info and (info.port, sorted(info.decoded_properties))
    print(state_change.name, name, details, flush=True)
types = ["_apple-midi._udp.local.", "_midi2._udp.local."]
zeroconf.ServiceBrowser(zeroconf.Zeroconf([sys.argv[1]]), types, handlers=[show])
time.sleep(60)
"""


def peers(machine, bridge):
    return machine.call("stats")["bridges"][bridge]["peers"]


def with_bridge(machine, *words):
    machine.msnet("bridge", "add", *words)
    pipe = machine.pipe("pipe")
    machine.connect("pipe", words[1])
    machine.connect(words[1], "pipe")
    return pipe


def messages_of(path):
    return [event for event in Sequence.load(path) if event.type != "meta"]


def ipmidi_sent_by(machine, capture):
    wanted = f"udp.dstport == 21928 && ip.src == {machine.net.address}"
    words = ["-r", capture, "-Y", wanted, "-Tfields", "-eudp.payload"]
    lines = subprocess.check_output(["tshark", *words], stderr=subprocess.DEVNULL, text=True)
    return [bytes.fromhex(line) for line in lines.split()]


def test_pymidi_accepts_our_invitation_and_gets_our_notes_again_after_it_restarts(studio):
    (a,), other = studio.start("a"), studio.machine("other")
    keys = with_bridge(a, "rtp", "net", "--invite", f"{other.net.address}:5051")
    for note in (60, 61):
        pymidi = other.spawn(sys.executable, "-c", PYMIDI, stdout=PIPE, stderr=subprocess.DEVNULL)
        until(lambda: peers(a, "net"))
        keys.write(bytes([0x90, note, 99]))
        heard = (line for line in pymidi.stdout if line != b"net on a note_off 60 64\n")  # missed
        assert next(heard) == b"net on a note_on %d 99\n" % note
        keys.write(bytes([0x80, note, 0]))
        pymidi.kill()
        until(lambda: not peers(a, "net"))


def test_an_independent_initiator_is_heard_and_reaches_an_ipmidi_peer_on_another_host(
    studio, jack, needs, tmp_path
):
    needs("node", "qmidinet", "tshark")
    package = Path(__file__).parents[2] / ".tools/node_modules/rtpmidi"
    if not package.exists():
        lacking("the npm package rtpmidi is not installed: run `make test`")
    a, b = studio.start("ab")
    pipe = with_bridge(a, "rtp", "net")
    b.msnet("bridge", "add", "ipmidi", "desk")
    desk = studio.machine("desk")
    relay = Relay(jack, *start_qmidinet(desk, jack))
    keys = studio.machine("mac").spawn(
        "node", "-e", NODE_RTPMIDI, package, a.net.address, stdin=PIPE, stdout=PIPE
    )
    until(lambda: "a:net - Keys <b>" in b.clients())
    b.msnet("connect", "a:Keys", "desk")
    wait_until_ready(keys.stdout)
    notes = [bytes([0x90, key, 64]) for key in range(60, 76)]
    with capturing(desk, tmp_path / "ipmidi.pcapng"):
        for note in notes:
            with expecting(note, desk, relay):
                keys.stdin.write(note)
    assert pipe.expect(len(notes)) == ipmidi_sent_by(b, tmp_path / "ipmidi.pcapng") == notes
    assert fumbles(desk) < len(notes) // 4  # by chance, it would be one in 256
    pipe.write("b0 07 01")
    assert b"heard b00701\n" in iter(keys.stdout.readline, b"")


def test_tshark_reads_a_whole_piece_as_it_was_sent(studio, music, needs, tmp_path):
    needs("tshark")
    a, b = (studio.machine(name).start("--studio", name) for name in "ab")
    far = with_bridge(b, "rtp", "net")
    piece = Sequence(messages_of(min(music, key=lambda path: path.stat().st_size)))
    for size in (20, 3000):
        piece.add(Event(dump(size)), at=5_000_000)
    every_chapter = (
        "f301 fa f8 f07f7f010120010203f7 f104 f110 c005 b06500 b06400 b0060c b02601 b06000"
    )
    for number, message in enumerate(f"{every_chapter} b07900 e00050 d010 a03c10 b07b00".split()):
        piece.add(Event(bytes.fromhex(message)), at=6_000_000 + 50_000 * number)
    piece.save(tmp_path / "piece.mid")
    with capturing(b, tmp_path / "rtp.pcapng"):
        a.msnet("bridge", "add", "rtp", "net", "--invite", b.net.address)
        until(lambda: peers(b, "net"))
        a.msnet("play", tmp_path / "piece.mid", "--to", "net", "--speed", 20)
    sent = [event.raw for event in piece]
    assert far.expect(len(sent))[: len(sent)] == sent

    def tshark(*words):
        return subprocess.check_output(
            ["tshark", "-r", tmp_path / "rtp.pcapng", *words], stderr=subprocess.DEVNULL
        )

    assert tshark("-Y", "_ws.malformed && !mdns") == b""
    assert tshark("-Y", "rtpmidi.chanjour_toc_n == 1").count(b"\n") > 100
    chapters = [f"chanjour_toc_{c}" for c in "pcmwnta"] + [f"sysjour_toc_{c}" for c in "dqf"]
    fields = {
        "cj_chapter_m_log_msb": 12, "cj_chapter_m_log_lsb": 1, "cj_chapter_m_log_a_button": 1,
        "cj_chapter_a_log_pressure": 16, "cj_chapter_d_song_sel_value": 1, "sj_chapter_q_dflag": 1,
        "sj_chapter_f_sc": 2, "sj_chapter_f_point": 1,
    } | dict.fromkeys(chapters, 1)  # fmt: skip
    table = tshark("-Y", "rtpmidi", "-Tfields", *(f"-ertpmidi.{field}" for field in fields))
    columns = zip(*(line.split("\t") for line in table.decode().splitlines()), strict=True)
    for (field, value), column in zip(fields.items(), columns, strict=True):
        assert value in {int(each, 0) for each in re.findall(r"\w+", ",".join(column))}, field
    dissected = ElementTree.fromstring(tshark("-Y", "rtpmidi", "-T", "pdml", "-J", "rtpmidi"))
    commands = dissected.findall(".//field[@show='Command Section']/field[@name='']")
    joined = " ".join(command.get("value") for command in commands).replace("f0 f7", "")
    assert [bytes.fromhex(text) for text in joined.split()][: len(sent)] == sent


@pytest.mark.parametrize("kind", ["rtp", "midi2"])
def test_a_link_found_by_mdns_survives_loss_and_a_restart(studio, kind):
    a, b = (studio.machine(name).start("--studio", name) for name in "ab")
    synth, keys = with_bridge(b, kind, "far"), with_bridge(a, kind, "near", "--invite", "Far on b")
    until(lambda: "b:far - near on a" in b.clients())
    for machine in (a, b):
        machine.net.lose(0.1)
    for step in range(100):
        for message in ([0x90, step, 64], [0xB0, 7, step], [0x80, step, 64]):
            keys.write(bytes(message))
            time.sleep(0.003)
    until(lambda: not stuck(synth.messages) and b"\xb0\x07\x63" in synth.messages)
    b.kill()
    a.heal(), b.heal()
    b.start("--studio", "b")
    synth = b.pipe("pipe")
    until(lambda: is_heard(keys, synth), 15)


def test_qmidinet_exchanges_a_real_file_both_ways(studio, jack, music, needs):
    """In lock-step, since QmidiNet reorders what is queued together, and drops beyond 29 events."""
    needs("qmidinet")
    (a,), desk = studio.start("a"), studio.machine("desk")
    pipe = with_bridge(a, "ipmidi", "desk")
    relay = Relay(jack, *start_qmidinet(desk, jack))
    outward = [event.raw for event in messages_of(min(music, key=lambda path: path.stat().st_size))]
    inward = outward[::-1]  # so that an echo cannot pass for it
    for count, (ours, theirs) in enumerate(zip(outward, inward, strict=True), 1):
        with expecting(ours, desk, relay):
            pipe.write(ours)
            relay.write(theirs)
        pipe.expect(count)
    assert (relay.has_message(0.3), pipe.messages) == (False, inward)
    assert fumbles(desk) < len(outward) // 20  # by chance, it would be one in 256


def test_at_speed_the_wire_to_qmidinet_holds_just_what_is_played_and_heard(
    studio, jack, music, needs, tmp_path
):
    needs("qmidinet", "tshark")
    (a,), desk = studio.start("a"), studio.machine("desk")
    pipe = with_bridge(a, "ipmidi", "desk")
    probe = jack.probe(to=start_qmidinet(desk, jack)[0])
    piece = min(music, key=lambda path: path.stat().st_size)
    with capturing(a, tmp_path / "ipmidi.pcapng"):
        a.msnet("play", piece, "--to", "desk", "--speed", 10)
        probe.play([(event.date / 10e6, event.raw) for event in messages_of(piece)])
    sent, inward = (ipmidi_sent_by(each, tmp_path / "ipmidi.pcapng") for each in (a, desk))
    assert sent == [event.raw for event in messages_of(piece)]
    assert inward
    assert pipe.expect(len(inward)) == inward


def test_a_browser_elsewhere_finds_both_services_and_sees_them_withdrawn(studio):
    (a,), other = studio.start("a"), studio.machine("other")
    browser = other.spawn(sys.executable, "-c", BROWSER, other.net.address, stdout=PIPE, text=True)
    a.msnet("bridge", "add", "rtp", "one")
    a.msnet("bridge", "add", "midi2", "two", "--port", "6000")
    assert "--port" in a.refusal("bridge", "add", "rtp", "three", "--port", "5005")

    def next_two(change):
        return sorted(
            next(line for line in browser.stdout if line.startswith(change)) for _ in range(2)
        )

    assert next_two("Added") == [
        "Added one on a._apple-midi._udp.local. (5004, [])\n",
        "Added two on a._midi2._udp.local. (6000, ['ProductInstanceId', 'UMPEndpointName'])\n",
    ]
    a.msnet("bridge", "remove", "one")
    a.stop()
    assert [line.split()[1] for line in next_two("Removed")] == ["one", "two"]


def test_several_peers_are_patched_together_or_alone(studio):
    hub, one, two = (studio.machine(name).start("--studio", name) for name in ("hub", "one", "two"))
    everyone, alone = with_bridge(hub, "rtp", "net"), hub.pipe("alone")
    first, second = (with_bridge(m, "rtp", "net", "--invite", hub.net.address) for m in (one, two))
    until(lambda: peers(hub, "net") == ["net on one", "net on two"])
    hub.connect("alone", "net on two")
    hub.connect("net on two", "alone")
    for number, pipe in enumerate((alone, everyone, first, second)):
        pipe.write(bytes([0xC0, number]))
        time.sleep(0.2)
    assert [pipe.hex for pipe in (first, second)] == [["c0 01"], ["c0 00", "c0 01"]]
    assert [pipe.hex for pipe in (everyone, alone)] == [["c0 02", "c0 03"], ["c0 03"]]


def test_midi_2_crosses_a_bridge_and_two_hosts_at_full_resolution(studio):
    a, b = studio.start("ab")
    gear = studio.machine("gear").start("--studio", "gear")
    a.msnet("bridge", "add", "midi2", "net")
    gear.msnet("bridge", "add", "midi2", "net", "--invite", a.net.address)
    until(lambda: peers(gear, "net"))
    old_synth, note = b.pipe("old"), Event.make("ump", data=bytes.fromhex("40903c00 80010000"))
    with gear.line() as player, b.line() as new_synth:
        new_synth.call("open_client", name="new")
        for synth in ("b:old", "b:new"):
            a.connect("a:net", synth)
        client = player.call("open_client", name="keys")["id"]
        gear.connect("keys", "net")
        player.send(client, [note])
        assert new_synth.receive().events[0].raw == note.raw
        assert old_synth.expect(1) == [b"\x90\x3c\x40"]

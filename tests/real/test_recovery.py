"""Faults on real processes, observed at the output."""

import signal
import time

import pytest

from tests.rig.studio import until
from tests.rig.synth import Synth
from tests.rig.virtual import dump


def is_heard(keys, synth):
    synth.arrivals.clear()
    keys.write("f8")
    time.sleep(0.15)
    return synth.messages == [b"\xf8"]


def stuck(messages):
    synth = Synth()
    for raw in messages:
        synth.hear(raw)
    return synth.unsettled()


@pytest.mark.parametrize("how", [signal.SIGTERM, signal.SIGKILL])
@pytest.mark.parametrize("victim", "ab")
def test_a_node_that_goes_in_mid_note_leaves_nothing_down(studio, victim, how):
    a, b, keys, synth = studio.patched_pair()
    keys.write("90 3c 40 b0 40 7f")
    synth.expect(2)
    gone, other = (a, b) if victim == "a" else (b, a)
    assert gone.stop(how) == (0 if how == signal.SIGTERM else -how)
    synth.expect(4)
    assert synth.hex[2:] == ["80 3c 40", "b0 40 00"]
    until(lambda: other.hosts() == [other.name], 1 if how == signal.SIGTERM else 8)


def test_playing_resumes_after_either_end_is_killed(studio):
    a, b, keys, synth = studio.patched_pair()
    for machine in (b, a, b, a):
        machine.kill()
        machine.start()
        keys, synth = (a.pipe("keys"), synth) if machine is a else (keys, b.pipe("synth"))
        until(lambda keys=keys, synth=synth: is_heard(keys, synth))
        assert a.hosts() == b.hosts() == ["a", "b"]


def test_heavy_loss_and_a_blackout_leave_nothing_stuck(studio):
    a, b, keys, synth = studio.patched_pair()
    for machine in (a, b):
        machine.net.lose(0.3)
    for step in range(60):
        keys.write(bytes([0x90, step, 64, 0xB0, 64, 127, 7, step]))
        time.sleep(0.02)
        keys.write(bytes([0x80, step - 1 & 127, 64]))
    b.net.lose(1)
    keys.write("80 3b 40 b0 40 00 07 7f")
    time.sleep(2)
    b.heal()
    until(lambda: not stuck(synth.messages) and b"\xb0\x07\x7f" in synth.messages)


def test_sysex_survives_5_percent_loss(studio):
    a, b, keys, synth = studio.patched_pair()
    for machine in (a, b):
        machine.net.lose(0.05)
    sent = [bytes([0xF0, 0x7D, n >> 7, n & 127]) + dump(197)[1:] for n in range(500)] + [
        dump(2**20)
    ]
    keys.write(b"".join(sent))
    assert synth.expect(501, 30) == sent


@pytest.mark.parametrize(("name", "seconds"), [("a", 2), ("b", 2), ("b", 5)])
def test_a_node_that_was_suspended_rejoins_with_no_burst(studio, name, seconds):
    a, b, keys, synth = studio.patched_pair()
    sleeper = a if name == "a" else b
    sleeper.node.send_signal(signal.SIGSTOP)
    for note in range(10):
        keys.write(bytes([0x90, note, 64, note, 0]))
        time.sleep(0.1)
    time.sleep(seconds - 1)
    sleeper.node.send_signal(signal.SIGCONT)
    # A route keeps its order, so nothing stale can come after a later message.
    until(lambda: keys.write("b0 01 01") and "b0 01 01" in synth.hex)
    keys.write("90 3c 40")
    until(lambda: "90 3c 40" in synth.hex)
    assert [raw.hex(" ") for raw in synth.messages if raw[0] == 0x90 and raw[2]] == ["90 3c 40"]


def test_a_changed_address_a_partition_and_a_one_way_link(studio):
    a, b, keys, synth = studio.patched_pair()
    b.net.script("ip", "address flush dev lan0", "address add 10.77.0.99/24 dev lan0")
    until(lambda: is_heard(keys, synth))
    for deaf in ([a, b], [b]):
        for machine in deaf:
            machine.net.lose(1)
        until(lambda: a.hosts() == ["a"], 30)
        for machine in deaf:
            machine.heal()
        until(lambda: is_heard(keys, synth))


def test_an_interface_that_appears_late_and_a_second_card(studio):
    a, b = studio.machine("a").start(), studio.machine("b", has_address=False).start()
    assert b.hosts() == ["b"]
    studio.plug(b.net, "lan1", "late", "10.77.0.50")
    studio.meet(a, b)
    keys, synth = b.pipe("keys"), a.pipe("synth")
    b.connect("keys", "a:synth")
    b.net.script("ip", f"address add {b.net.address}/24 dev lan0")
    played = [bytes([0xB0, 1, value]) for value in range(40)]
    for raw in played:  # all through the time in which the second card is taken into use
        keys.write(raw)
        time.sleep(0.05)
    until(lambda: played[-1] in synth.messages)
    assert synth.messages == played
    assert a.call("stats")["packets_refused"] == {}
    b.net.script("ip", "link delete lan1")
    until(lambda: is_heard(keys, synth))


def test_peers_by_ipv6_and_by_an_address_that_cannot_be_reached(studio):
    a, b = studio.machine("a"), studio.machine("b")
    for number, machine in enumerate((a, b), 1):
        machine.net.script("ip", f"address add fd77::{number}/64 dev lan0 nodad")
    a.net.drop("ip daddr 239.0.0.0/8")
    b.net.drop("meta nfproto ipv4")
    b.start()
    a.start("--peer", b.net.address, "--peer", "fd77::2")
    studio.meet(a, b)
    assert a.call("hosts")[1]["address"] == "[fd77::2]:21941"


def test_studios_and_keys_keep_hosts_apart_and_say_why(studio, tmp_path):
    machines = a, b, c, d = [studio.machine(name) for name in "abcd"]
    for name in ("one", "two"):
        a.msnet("key", "new", tmp_path / name)
    for machine, key in zip(machines, ("one", "one", "two", "one"), strict=True):
        machine.start("--key-file", tmp_path / key, "--studio", "other" if machine is d else "main")
    studio.meet(a, b)
    until(lambda: len(a.msnet("hosts", "--nearby", "--json")) == 2)
    notes = a.attempt("hosts", "--nearby").stderr
    assert "c is nearby, but is not a member" in notes
    assert "d is nearby, but is in another studio" in notes
    assert (a.hosts(), c.hosts(), d.hosts()) == (["a", "b"], ["c"], ["d"])


def test_an_echoing_synth_on_each_of_two_hosts_is_cut(studio):
    a, b = studio.start("ab")
    for machine in (a, b):
        echo = machine.attach("pipe", "thru")
        machine.spawn("cat", stdin=echo.stdout, stdout=echo.stdin)
    a.connect("thru", "b:thru")
    a.connect("b:thru", "thru")
    a.msnet("send", "--to", "thru", "90 3c 40 80 3c 40")
    until(lambda: "cut: feedback" in b.msnet("list"))
    assert "feedback loop a:thru -> b:thru -> a:thru" in a.log.read_text()

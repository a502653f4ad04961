"""Who may join a bridge, over which network, and what a technician is told."""

import os
import shlex
import sys

import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.real.test_bridges import peers, with_bridge
from tests.real.test_recovery import is_heard
from tests.rig import release
from tests.rig.studio import PIPE, until
from tests.rig.virtual import dump

ADVERTISER = """
import sys, time, zeroconf
kind, text = "_midi2._udp.local.", {"UMPEndpointName": "Grand: Stage Left"}
fields = {"properties": text, "parsed_addresses": sys.argv[2:]}
service = zeroconf.ServiceInfo(kind, f"x7.{kind}", 5673, **fields)
zeroconf.Zeroconf(sys.argv[1:2]).register_service(service)
time.sleep(60)
"""
SERVER_OF = """
import sys, zeroconf
kind = "_apple-midi._udp.local."
print(zeroconf.Zeroconf(sys.argv[1:]).get_service_info(kind, f"net on a.{kind}", 9000).server)
"""
ADDRESSES_OF = """
import sys, zeroconf
kind = f"{sys.argv[1]}._udp.local."
found = zeroconf.Zeroconf(sys.argv[2:]).get_service_info(kind, f"net on host.{kind}", 9000)
print(*found.parsed_addresses())
"""


def apart(studio, names, has_address=True):
    return [studio.machine(name, has_address).start("--studio", name) for name in names]


def listed(machine, bridge="net"):
    return machine.msnet("bridge", "list", "--json")[bridge]


def test_secrets_open_a_session_and_are_shown_nowhere(studio, tmp_path):
    host, right, wrong, user = apart(studio, ["host", "right", "wrong", "user"])
    for name, text in [("secret", "hunter2"), ("guess", "hunter3"), ("users", "Rosa:hunter4")]:
        (tmp_path / name).write_text(text)
    both = "--secret-file", tmp_path / "secret", "--users-file", tmp_path / "users"
    synth, inviting = with_bridge(host, "midi2", "net", *both), ("--invite", host.net.address)
    with_bridge(wrong, "midi2", "net", *inviting, "--secret-file", tmp_path / "guess")
    until(lambda: "is wrong" in listed(wrong)["problem"])
    for machine, flags in [(right, both[:2]), (user, both[2:])]:
        keys = with_bridge(machine, "midi2", "net", *inviting, *flags)
        until(lambda keys=keys: is_heard(keys, synth))
    assert peers(host, "net") == ["net on right", "net on user"]
    shown = host.attempt("doctor").stdout + host.msnet("bridge", "list")
    assert shown.count(f"{wrong.net.address} gives a wrong secret") == 2
    stored = b"".join(path.read_bytes() for path in host.home.rglob("*") if path.is_file())
    assert "hunter" not in shown + host.msnet("stats") + str(listed(host)) + str(stored)
    host.stop()
    (tmp_path / "secret").unlink()
    assert (
        "the bridge net is not running" in host.start("--studio", "host").attempt("doctor").stdout
    )
    assert "No such file" in listed(host)["problem"]
    os.mkfifo(pipe := tmp_path / "pipe")
    assert "ordinary file" in host.refusal("bridge", "add", "midi2", "other", both[0], pipe)
    assert "No such file" in host.refusal("bridge", "add", "midi2", "other", *both)


@pytest.mark.parametrize("kind", ["rtp", "midi2"])
def test_only_an_allowed_address_joins_and_each_end_is_told(studio, kind):
    host, friend, stranger = apart(studio, ["host", "friend", "stranger"])
    with_bridge(host, kind, "net", "--allow", friend.net.address)
    assert "could not take" in host.refusal("send", "--to", "net", "c0 01")  # with no peer
    for machine in (friend, stranger):
        with_bridge(machine, kind, "net", "--invite", host.net.address, "--invite", "nobody here")
    until(lambda: len([i for i in listed(stranger)["invitations"] if i["problem"]]) == 2)
    doctor = stranger.attempt("doctor").stdout
    assert ("Allow this host there" in doctor, "nobody here is neither nearby" in doctor) == (
        True,
        True,
    )
    (session,) = listed(host)["sessions"]
    assert (session["name"], session["state"], session["loss_percent"]) == (
        "net on friend",
        "connected",
        0,
    )
    assert 0 < session["round_trip_us"] < 100_000
    assert f"{stranger.net.address} is not among" in host.msnet("bridge", "list")


@pytest.mark.parametrize("kind", ["rtp", "midi2", "ipmidi"])
def test_next_week_a_bridge_admits_only_those_that_it_knows(studio, kind):
    host, friend, stranger = apart(studio, ["host", "friend", "stranger"])
    inviting = () if kind == "ipmidi" else ("--invite", host.net.address)
    friend_id, stranger_id = (
        each.net.address if kind == "ipmidi" else f"net on {each.name}"
        for each in (friend, stranger)
    )
    synth, keys = with_bridge(host, kind, "net"), with_bridge(friend, kind, "net", *inviting)
    until(lambda: is_heard(keys, synth))
    assert 500 < listed(host)["open_s"] <= 600
    host.stop()
    synth = host.start("--studio", "host").pipe("pipe")
    pranks = with_bridge(stranger, kind, "net", *inviting)
    until(lambda: pranks.write("c0 66") and listed(host)["turned_away"])
    until(lambda: is_heard(keys, synth), 15)
    assert (b"\xc0\x66" in synth.messages, listed(host)["admitted"]) == (False, [friend_id])
    assert f"`msnet bridge admit net {shlex.quote(stranger_id)}`" in host.attempt("doctor").stdout

    host.msnet("bridge", "admit", "net", stranger_id.upper())
    until(lambda: is_heard(pranks, synth), 15)
    pranks.write("90 7e 40")
    until(lambda: "90 7e 40" in synth.hex)
    host.msnet("bridge", "admit", "net", stranger_id, "--remove")
    until(lambda: "80 7e 40" in synth.hex)
    until(lambda: pranks.write("c0 66") and listed(host)["turned_away"])
    assert (is_heard(keys, synth), b"\xc0\x66" in synth.messages) == (True, False)
    assert "has not admitted" in host.refusal("bridge", "admit", "net", stranger_id, "--remove")
    host.msnet("bridge", "admit", "net")
    until(lambda: is_heard(pranks, synth), 15)


@pytest.mark.parametrize("kind", ["rtp", "midi2"])
def test_a_machine_that_is_allowed_by_ipv4_gets_in_by_ipv6(studio, kind):
    host, mac, stranger = machines = apart(studio, ["host", "mac", "stranger"])
    for number, machine in enumerate(machines, 1):
        machine.net.script("ip", f"address add fd00::{number}/64 dev lan0 nodad")
    synth = with_bridge(host, kind, "net", "--allow", mac.net.address)
    host.net.script("ip", "neighbour flush all")
    keys, _ = (with_bridge(each, kind, "net", "--invite", "fd00::1") for each in (mac, stranger))
    until(lambda: is_heard(keys, synth), 5)
    until(lambda: listed(host)["turned_away"])
    assert [each["address"][:9] for each in listed(host)["sessions"]] == ["[fd00::2]"]
    assert listed(host)["turned_away"] == ["fd00::3 is not among the addresses of --allow."]
    service = "_apple-midi" if kind == "rtp" else "_midi2"
    asking = mac.spawn(sys.executable, "-c", ADDRESSES_OF, service, mac.net.address, stdout=PIPE)
    assert asking.stdout.read().split() == [host.net.address.encode()]


@pytest.mark.parametrize("kind", ["rtp", "midi2"])
@pytest.mark.parametrize("invitee", ["fd00::2", "fe80::2%lan0", "net on b"])
def test_a_dump_crosses_a_network_with_only_ipv6(studio, tmp_path, kind, invitee):
    a, b = apart(studio, "ab", has_address=False)
    for number, machine in enumerate((a, b), 1):
        addresses = (f"{prefix}::{number}/64" for prefix in ("fd00", "fe80"))
        machine.net.script("ip", *(f"address add {each} dev lan0 nodad" for each in addresses))
    synth = with_bridge(b, kind, "net", "--allow", "fd00::/64", "--allow", "fe80::/10")
    with_bridge(a, kind, "net", "--invite", invitee)
    until(lambda: peers(a, "net"), 20)
    (file := tmp_path / "x.syx").write_bytes(dump(20_000))
    a.msnet("send", "--to", "net", "--file", file)
    assert synth.expect(1) == [dump(20_000)]


def test_a_midi_2_host_is_invited_by_the_name_in_its_record(studio):
    (a, b), other = apart(studio, "ab"), studio.machine("other")
    b.msnet("bridge", "add", "midi2", "net")
    other.spawn(sys.executable, "-c", ADVERTISER, other.net.address, b.net.address)
    a.msnet("bridge", "add", "midi2", "net", "--invite", "Grand: Stage Left")
    until(lambda: peers(a, "net") == ["net on b"])


def test_the_mdns_host_name_outlasts_a_restart_and_no_metric_is_declared_twice(studio):
    (a,), other = studio.start("a"), studio.machine("other")
    a.msnet("bridge", "add", "rtp", "net")
    names = []
    for _ in range(2):
        asking = other.spawn(sys.executable, "-c", SERVER_OF, other.net.address, stdout=PIPE)
        names.append(asking.stdout.readline())
        a.kill()
        a.start()
    assert names[0] == names[1] != b""
    families = [family.name for family in text_string_to_metric_families(a.msnet("metrics"))]
    assert len(families) == len(set(families))


def test_a_namesake_keeps_its_own_client_when_the_first_leaves(studio):
    hub, one, two = apart(studio, ["hub", "twin", "twin"])
    hub.msnet("bridge", "add", "rtp", "net")
    for count, twin in enumerate((one, two), 1):
        twin.msnet("bridge", "add", "rtp", "net", "--invite", hub.net.address)
        until(lambda count=count: len(peers(hub, "net")) == count)
    one.stop()
    until(lambda: hub.clients() == ["hub:net", "hub:net - net on twin #2"])


@pytest.mark.parametrize("kind", ["rtp", "midi2"])
@pytest.mark.parametrize("who_invites", ["old", "new", "old and new"])
def test_a_released_bridge_plays_with_ours_before_and_after_our_restart(studio, kind, who_invites):
    old, new = studio.machine("old"), studio.machine("new")
    old.program, pipes = release.program("1.0"), []
    for machine, other in [(old, new), (new, old)]:
        inviting = ["--invite", other.net.address] * (machine.name in who_invites)
        pipes.append(with_bridge(machine.start("--studio", machine.name), kind, "net", *inviting))
    for _ in range(2):
        until(lambda: is_heard(*pipes) and is_heard(*pipes[::-1]), 15)
        until(lambda: len(peers(old, "net")) == len(peers(new, "net")) == 1)
        new.kill()
        pipes[1] = new.start("--studio", "new").pipe("pipe")

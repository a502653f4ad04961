"""Ableton Link and OSC, against peers that are not msnet."""

import subprocess
import sys
import time

from bench.tools import benchmark, cpu_seconds, new_studio
from msnet.model.percentiles import percentile
from tests.rig.link_peer import LinkPeer, phase_error_ms
from tests.rig.studio import until

LINK_SECONDS, FADER_SECONDS = 600, 60
_FADER = """
import socket, sys, time
sock, start = socket.socket(socket.AF_INET, socket.SOCK_DGRAM), time.monotonic()
for n in range(1000 * int(sys.argv[2])):
    time.sleep(max(0, start + n / 1000 - time.monotonic()))
    sock.sendto(b"/fader\\0\\0,i\\0\\0\\0\\0\\0" + bytes([n % 127]), (sys.argv[1], 9000))
"""


@benchmark
def link():
    """Ten minutes of Link's clock at two pipes on another host, against a third machine's beat."""
    with new_studio() as studio:
        (a, b), peer = studio.start("ab"), LinkPeer(studio.machine("laptop"), 120)
        pipes = {profile: b.pipe(profile) for profile in ("classic", "live")}
        a.msnet("start", "link", "link")
        for profile in pipes:
            a.connect("link", f"b:{profile}", profile=profile)
        until(lambda: peer.ask()["peers"] == 1)
        time.sleep(2)
        a.msnet("set", "link", "running=on")
        sessions, before = [], cpu_seconds(a)
        for _ in range(LINK_SECONDS // 10):
            time.sleep(10)
            sessions.append(peer.ask())
        yield "CPU of its node", f"{100 * (cpu_seconds(a) - before) / LINK_SECONDS:.1f}%"
        for profile, pipe in pipes.items():
            arrivals = pipe.arrivals[pipe.messages.index(b"\xfa") + 1 :]
            errors = [
                phase_error_ms(min(sessions, key=lambda s: abs(s["time"] - at)), at, n / 24)
                for n, (at, _) in enumerate(arrivals)
            ]
            for label, found in (("downbeats", errors[::96]), ("all ticks", errors)):
                sizes = list(map(abs, found))
                yield (
                    f"{profile}, {len(found)} {label}",
                    f"median {percentile(found, 50):+.2f} ms; off by {percentile(sizes, 99):.2f} "
                    f"ms (p99), {max(sizes):.2f} at worst",
                )


@benchmark
def osc():
    """A fader that sends 1,000 messages a second for a minute, to a pipe on another host."""
    with new_studio() as studio:
        (a, b), tablet = studio.start("ab"), studio.machine("tablet")
        synth = b.pipe("synth")
        a.msnet("bridge", "add", "osc", "tablet", "--rule", "/fader = cc 7")
        a.connect("tablet", "b:synth")
        before, sender = cpu_seconds(a), [sys.executable, "-c", _FADER, a.net.address]
        subprocess.run(tablet.net.command(*sender, str(FADER_SECONDS)), check=True)
        time.sleep(0.5)
        sent = [bytes([0xB0, 7, n % 127]) for n in range(1000 * FADER_SECONDS)]
        order = "in order" if synth.messages == sent else "NOT as they were sent"
        yield "arrived", f"{len(synth.messages)} of {len(sent)}, {order}"
        yield "CPU of its node", f"{100 * (cpu_seconds(a) - before) / FADER_SECONDS:.1f}%"

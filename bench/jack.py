import time

from bench.tools import benchmark, new_studio, timing
from tests.rig.jack import Jack
from tests.rig.qmidinet import start_qmidinet


def note(index):
    return bytes([0x90 | index // 127 % 16, 1 + index % 127, 64])


def measure(system, frames, link, *flags):
    """1,500 notes, timed in frames by a JACK client of our own."""
    with new_studio() as studio:
        server = Jack(studio, frames)
        a, b = studio.machine("a"), studio.machine("b")
        if link == "10 ± 8 ms":
            studio.add_jitter(b, 10, 8)
        if system == "QmidiNet":
            to, hears = start_qmidinet(a, server)[0], start_qmidinet(b, server)[1]
        else:
            studio.meet(a.start("--midi", system, *flags), b.start("--midi", system, *flags))
            a.msnet("port", "add", "keys")
            b.msnet("port", "add", "synth")
            a.connect("keys", "b:synth")
            to, hears = server.port("keys in"), server.port("synth out")
        probe = server.probe(to=to, hears=hears)
        if link == "5% loss":
            b.net.lose(0.05)
        time.sleep(3)
        label = " ".join([{"jack": "msnet"}.get(system, system), *flags[1:]])
        return f"{label}, {frames} frames, {link}", timing(
            *probe.play([(n * 0.0073, note(n)) for n in range(1500)])
        )


@benchmark
def jack_clean():
    """From JACK to JACK across two hosts."""
    for frames in (64, 256, 1024):
        for system in ("jack", "QmidiNet"):
            yield measure(system, frames, "clean")
    yield measure("jack", 64, "clean", "--profile", "live")


@benchmark
def jack_direct():
    """`direct` beside QmidiNet, in turn."""
    for frames in (64, 256):
        for _ in range(3):
            yield measure("jack", frames, "clean", "--profile", "direct")
            yield measure("QmidiNet", frames, "clean")


@benchmark
def jack_bad_link():
    """From JACK to JACK, across a link with jitter or loss."""
    for frames, link in (
        (64, "10 ± 8 ms"),
        (256, "10 ± 8 ms"),
        (1024, "10 ± 8 ms"),
        (64, "5% loss"),
    ):
        for system in ("jack", "QmidiNet"):
            yield measure(system, frames, link)

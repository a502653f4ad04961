import os
import signal
import sys
import threading
import time

import mido

import msnet
from bench.tools import (
    PROGRAMS,
    benchmark,
    delays_ms,
    jitter_ms,
    new_studio,
    numbered,
    packets_of,
    seconds_until,
    stream,
    timing,
)
from msnet.model.percentiles import percentile
from tests.rig import wine
from tests.rig.studio import MUSIC, PIPE, Pipe, until
from tests.rig.virtual import HOURS, MS, SECOND, Lan, dump


@benchmark
def pipes():
    """From pipe to pipe across two hosts, 200 events a second."""
    for label, flags in [
        ("classic", []),
        ("raw Ethernet", ["--transport", "ethernet"]),
        ("live", ["--profile", "live"]),
        ("direct", ["--profile", "direct"]),
        ("auto", ["--profile", "auto"]),
    ]:
        with new_studio() as studio:
            a, _, keys, synth = studio.patched_pair(*flags, has_address=label != "raw Ethernet")
            time.sleep(1)
            before, sent = packets_of(a, "tx"), stream(keys, 2000)
            rate = (packets_of(a, "tx") - before) / 10
            yield label, f"{timing(sent, synth.arrivals)}, {rate:.0f} packets/s"


@benchmark
def windows():
    """The same between Linux and Windows' Python under Wine. The figures are Wine's."""
    wine.install()
    for profile in ("classic", "live"):
        with new_studio() as studio:
            pc = wine.turn_into_windows(studio.machine("pc")).start("--profile", profile)
            linux = studio.machine("linux").start("--profile", profile)
            until(lambda linux=linux: len(linux.hosts()) == 2)
            for source, destination in [(linux, pc), (pc, linux)]:
                keys, synth = source.pipe("keys"), destination.pipe("synth")
                linux.connect(f"{source.name}:keys", f"{destination.name}:synth")
                time.sleep(2)
                sent = stream(keys, 2000)
                yield f"{profile}, to {destination.name}", timing(sent, synth.arrivals)


@benchmark
def transfers():
    """A 1 MB SysEx, and the notes that are played meanwhile."""
    with new_studio() as studio:
        a, b, keys, synth = studio.patched_pair()
        dumps, sink = a.pipe("dumps"), b.pipe("sink")
        a.connect("dumps", "b:sink")

        def transfer():
            sink.arrivals.clear()
            start = dumps.write(dump(2**20))
            assert sink.expect(1, 60) == [dump(2**20)]
            return f"{sink.arrivals[0][0] - start:.2f} s"

        yield "clean link", transfer()
        (studio.folder / "dump.syx").write_bytes(dump(2**20) * 30)
        b.msnet("start", "filter", "end")
        sending = threading.Thread(
            target=a.msnet, args=("send", "--to", "b:end", "--file", studio.folder / "dump.syx")
        )
        sending.start()
        seconds_until(lambda: b.peer("a")["transfers_received"] > 1)
        sent = stream(keys, 400)
        assert sending.is_alive()
        sending.join()
        yield "notes meanwhile", timing(sent, synth.arrivals)
        for machine in (a, b):
            machine.net.lose(0.05)
        yield "5% loss", transfer()


def errors_ms(arrivals, dates):
    errors = [1000 * (heard - date) for (heard, _), date in zip(arrivals, dates, strict=True)]
    return f"median {percentile(errors, 50):.2f} ms, p99 {percentile(errors, 99):.2f} ms"


@benchmark
def local():
    """How long after its date a note reaches a pipe on the same host."""
    count, interval = 2000, 0.005
    with new_studio() as studio:
        (a,) = studio.start("a")  # the first machine has our clock
        synth, os.environ["MSNET_HOME"] = a.pipe("synth"), str(a.home)
        with msnet.BlockingClient("keys") as keys:
            keys.play_to("synth")
            dates = [time.monotonic() + 1 + number * interval for number in range(count)]
            for number, date in enumerate(dates):
                keys.send(msnet.Event(numbered(number), round(date * SECOND)))
            keys.drain()
        synth.expect(count)
        yield "msnet", errors_ms(synth.arrivals, dates)
        start = time.monotonic() + 1
        command = sys.executable, PROGRAMS / "metronome.py", start, interval, count
        bare = Pipe(a.spawn(*command, stdout=PIPE))
        time.sleep(1.2 + count * interval)
        yield "bare Python", errors_ms(bare.arrivals, [start + n * interval for n in range(count)])


@benchmark
def recording():
    """A real file, played at four times its speed, and heard and recorded on another host."""
    piece = min(MUSIC, key=lambda path: path.stat().st_size)

    def timed(path, speed):
        now, found = 0, []
        for message in mido.MidiFile(path):
            now += message.time / speed
            found += [] if message.is_meta else [(now, message.bytes())]
        return found

    with new_studio() as studio:
        a, b = studio.start("ab")
        b.msnet("start", "filter", "thru")
        ear = b.pipe("ear")
        b.connect("thru", "ear")
        recorder = b.attach("record", studio.folder / "take.mid", "--from", "thru")
        a.msnet("play", piece, "--to", "b:thru", "--speed", 4)
        recorder.send_signal(signal.SIGINT)
        recorder.wait()
        played, taken = timed(piece, 4), timed(studio.folder / "take.mid", 1)
    assert [data for _, data in played] == [data for _, data in taken]
    for label, found in (("heard", ear.arrivals), ("in the take", taken)):
        delays = [1000 * (at - due) for (due, _), (at, _) in zip(played, found, strict=True)]
        yield label, f"{len(played)} messages, p99 jitter {jitter_ms(delays):.2f} ms"


@benchmark
def alignment():
    """A local synth with --delay network, against a remote one."""
    with new_studio() as studio:
        a, _, keys, far = studio.patched_pair()
        near = a.pipe("near")
        a.msnet("connect", "keys", "near", "--delay", "network")
        time.sleep(1)
        stream(keys, 1000)
        gaps = [abs(gap) for gap in delays_ms(near.arrivals, far.arrivals)]
        yield "apart by", f"median {percentile(gaps, 50):.2f} ms, p99 {percentile(gaps, 99):.2f} ms"


DRIFTING = """
import time
from msnet_netdriver.timers.linux import LinuxTimerFd
real, start, set_timer = time.monotonic_ns, time.monotonic_ns(), LinuxTimerFd.set
time.monotonic_ns = lambda: (now := real()) + (now - start) // 5000
LinuxTimerFd.set = lambda self, date: set_timer(
    self, date if date >= 2**62 else start // 1000 + (date - start // 1000) * 5000 // 5001 + 2
)
from msnet.cli import main
main()
"""


@benchmark
def drift():
    """Five minutes on real nodes, the receiver's clock 200 ppm fast."""
    with new_studio() as studio:
        a, b = studio.machine("a").start(), studio.machine("b")
        ordinary, b.program = b.program, [sys.executable, "-c", DRIFTING]
        studio.meet(a, b.start())
        b.program = ordinary
        keys, synth = a.pipe("keys"), b.pipe("synth")
        a.connect("keys", "b:synth")
        delays = delays_ms(stream(keys, 6000, 0.05), synth.arrivals)
        medians = [percentile(delays[start : start + 20], 50) for start in range(0, 6000, 20)]
        yield "each second's median delay", f"{min(medians):.2f} to {max(medians):.2f} ms"
        yield "drift found", f"{b.peer('a')['drift_ppm']} ppm"


@benchmark
def day():
    """A simulated day, with clocks nine hours apart and 200 ppm of drift."""
    lan = Lan(delay=300, jitter=200)
    lan.switch.passes = lambda *packet: True
    a, b = lan.add("a", clock_offset=9 * HOURS), lan.add("b", clock_offset=1, drift_ppm=200)
    lan.run(3 * SECOND)
    played = lan.scale(a, 8640, step=10 * SECOND)
    delays = [(heard - date) / MS for (date, _), (heard, _) in zip(played, b.heard, strict=True)]
    yield "delay", f"{min(delays):.2f} to {max(delays):.2f} ms"

import sys
import time

from bench.tools import benchmark, delays_ms, new_studio, seconds_until, stream, timing
from tests.real.test_recovery import is_heard, stuck
from tests.rig.studio import PIPE
from tests.rig.two_networks import WAYS, TwoNetworks
from tests.rig.virtual import MS, SECOND, Lan, dump


@benchmark
def discovery():
    """Meeting, and forgetting."""
    with new_studio() as studio:
        a, b = studio.machine("a").start(), studio.machine("b")
        start = time.monotonic()
        b.start()
        seconds_until(lambda: a.hosts() == b.hosts())
        yield "from launch to meeting", f"{time.monotonic() - start:.2f} s"
        for label, end in (("a clean exit", b.node.terminate), ("kill -9", lambda: b.node.kill())):
            end()
            yield f"forgotten after {label}", f"{seconds_until(lambda: a.hosts() == ['a']):.2f} s"
            b.node.wait()
            studio.meet(a, b.start())
    with new_studio() as studio:
        start = time.monotonic()
        studio.start([f"n{number}" for number in range(16)])
        yield "16 launched at once have all met", f"{time.monotonic() - start:.1f} s"


@benchmark
def restarts():
    """kill -9 of each end ten times: from `ready` until a note is heard, with a new pipe."""
    with new_studio() as studio:
        a, b, keys, synth = studio.patched_pair()
        for machine in (a, b):
            waits = []
            for _ in range(10):
                machine.kill()
                machine.start()
                ready = time.monotonic()
                keys, synth = (a.pipe("keys"), synth) if machine is a else (keys, b.pipe("synth"))
                seconds_until(lambda keys=keys, synth=synth: is_heard(keys, synth))
                waits.append(synth.arrivals[0][0] - ready)
            yield f"worst for the {'sender' if machine is a else 'receiver'}", f"{max(waits):.2f} s"


@benchmark
def loss():
    """Random loss in both directions, counted from the first packet."""
    for repair in ("on", "off"):
        with new_studio() as studio:
            a, b, keys, synth = studio.patched_pair("--repair", repair)
            for machine in (a, b):
                machine.net.lose(0.05)
            sent = stream(keys, 12_000 if repair == "on" else 4000)
            on_time = sum(abs(delay - 80) < 5 for delay in delays_ms(sent, synth.arrivals))
            yield f"5% loss, repair {repair}", f"{on_time} of {len(sent)} within 5 ms of their date"
            synth.arrivals.clear()
            dumps = [bytes([0xF0, 0x7D, *divmod(n, 128)]) + dump(197)[1:] for n in range(500)]
            keys.write(b"".join(dumps))
            time.sleep(3)
            is_ordered = synth.messages == sorted(synth.messages)
            yield "  SysEx of 200 bytes", f"{len(synth.messages)} of 500, in order: {is_ordered}"


@benchmark
def million():
    """A million events on `classic` at 5% loss, in virtual time, from the first packet."""
    lan = Lan()
    a, b = lan.pair()
    lan.switch.loss, lan.switch.passes = 0.05, lambda *packet: True
    sent = []
    for _ in range(1_000_000):
        sent.append(lan.world.now + 80 * MS)
        a.play("f8")
        lan.run(MS)
    lan.run(SECOND)
    heard = {round((date - sent[0]) / MS) for date, _ in b.heard}
    yield "on time", f"{len(heard & {*range(len(sent))})} of {len(sent)}"


@benchmark
def blackout():
    """Keys released and a fader moved during 2 s of silence, ten times, on a link with 30% loss."""
    with new_studio() as studio:
        a, b, keys, synth = studio.patched_pair()
        for machine in (a, b):
            machine.net.lose(0.3)
        waits = []
        for value in range(10):
            stream(keys, 100)
            keys.write("90 3c 40 b0 40 7f")
            time.sleep(0.5)
            studio.hub.script("ip", f"link set {b.net.socket} nomaster")
            keys.write(bytes([0x80, 0x3C, 0, 0xB0, 64, 0, 7, value]))
            time.sleep(2)
            start = time.monotonic()
            studio.hub.script("ip", f"link set {b.net.socket} master hub")
            fader = bytes([0xB0, 7, value])
            seconds_until(lambda f=fader: f in synth.messages and not stuck(synth.messages))
            waits.append(time.monotonic() - start)
        yield (
            "all is right after",
            f"median {1000 * sorted(waits)[5]:.0f} ms, worst {1000 * max(waits):.0f} ms",
        )


JUNK = """
import random, socket, sys, time
from tests.fuzz.targets import mutate
ear = socket.socket(socket.AF_PACKET, socket.SOCK_DGRAM, socket.htons(3))
mouth, chance, genuine = socket.socket(type=socket.SOCK_DGRAM), random.Random(1), []
while len(genuine) < 40:
    genuine += [data[28:] for data in [ear.recv(2000)] if data[28:32] == b"MSNT"]
for count in range(100_000):
    junk = mutate(chance.choice(genuine), chance) if count % 2 else chance.randbytes(count % 200)
    mouth.sendto(junk, (sys.argv[1], 21941))
    count % 10 or time.sleep(0.001)
"""


@benchmark
def junk():
    """100,000 random and mutated packets, thrown at the receiver during a piece."""
    for is_keyed in (True, False):
        with new_studio() as studio:
            a, b, keys, synth = studio.patched_pair(*[] if is_keyed else ["--open"])
            thrower = a.spawn(sys.executable, "-c", JUNK, b.net.address, stdout=PIPE)
            sent = stream(keys, 6000)
            assert thrower.poll() == 0
            is_unchanged = synth.messages == [raw for _, raw in sent]
            refused = sum(b.call("stats")["packets_refused"].values())
            late = b.peer("a")["events_late"]
            yield (
                "keyed" if is_keyed else "open",
                f"{refused} refused, {late} late, music unchanged: {is_unchanged}",
            )


@benchmark
def cuts():
    """Notes beside dumps, with a key, while two networks are cut in turn twenty times."""
    for way in WAYS:
        with new_studio() as studio:
            rig = TwoNetworks(studio, way)
            time.sleep(3)
            sent = rig.play_through_cuts()
            rig.synth.expect(len(sent))
            longest = max(delays_ms(sent, rig.synth.arrivals))
            yield way, f"{timing(sent, rig.synth.arrivals)}, the longest {longest:.1f} ms"

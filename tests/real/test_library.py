import asyncio
import os
import signal
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import msnet
from msnet import MS, SECOND, Change, Event, Timecode
from msnet_protocol.midi import timecode
from tests.rig.studio import PIPE, until
from tests.rig.virtual import dump


@pytest.fixture(params=["embedded", "attached"])
def node(request, monkeypatch):
    """The same programs run on both."""
    if request.param == "embedded":
        with msnet.Node("a", interface="lo", port=0, midi="none", studio=f"test{os.getpid()}"):
            yield
    else:
        studio = request.getfixturevalue("studio")
        studio.machine("unused")  # so that this node's clock is hours from ours
        monkeypatch.setenv("MSNET_HOME", str(studio.machine("a").start().home))
        yield


async def test_events_arrive_at_their_dates_and_never_before(node):
    async with msnet.Client("keys") as keys, msnet.Client("synth") as synth:
        await keys.connect("keys", "synth", kinds=["notes"])
        date = keys.now() + 100 * MS
        keys.send(note := msnet.note(60, duration=SECOND), at=date)
        keys.play([msnet.program_change(1), msnet.note_off(1)])
        assert (await synth.receive()).type == "note_off"
        assert await synth.receive() == note.copy(date=date)
        assert synth.now() >= date - MS
        assert await keys.clients() == ["a:keys", "a:synth"]


async def test_alarms_and_tasks(node, caplog):
    async with msnet.Client("one") as client:
        seen = []
        client.on_change(seen.append)
        client.on_receive(lambda event: 1 / 0)
        async with msnet.Client("two") as two:
            await two.play_to("one")
            two.send(msnet.note_off(1))
            await two.drain()
        await client.clients()
        assert Change("client", "a:two", True) in seen
        assert Change("client", "a:two", False) in seen
        assert "an alarm failed" in caplog.text

        ran, soon = [], client.now() + 20 * MS
        client.defer_at(soon, ran.append, "deferred")
        client.call_at(soon, ran.append, "real-time")
        client.call_at(soon, ran.append, "no").cancel()
        doomed = client.defer_at(soon, ran.append, "no")
        await asyncio.sleep(0.1)
        assert ran == ["real-time"]
        doomed.cancel()
        client.run_deferred()
        assert ran == ["real-time", "deferred"]


def test_a_client_starts_sets_and_stops_a_component(node):
    with msnet.BlockingClient("me") as client:
        assert client.start("transpose", "up", semitones=12) == "a:up"
        client.set("up", semitones=7)
        with pytest.raises(msnet.MsnetError, match="Did you mean semitones"):
            client.set("up", semitone=1)
        assert client.get("up") == {"semitones": 7}
        client.stop("up")
        assert client.clients() == ["a:me"]


async def test_a_client_that_reconnects_waits_for_the_first_start(studio, monkeypatch):
    monkeypatch.setenv("MSNET_HOME", str((a := studio.machine("a")).home))
    opening = asyncio.create_task(msnet.Client("early", reconnect=True).__aenter__())
    with pytest.raises(msnet.NodeGone):
        await msnet.Client("impatient").__aenter__()
    await asyncio.to_thread(a.start)
    assert (await opening).address == "a:early"
    await opening.result().close()


def test_two_blocking_clients_may_send_for_each_other(node):
    with msnet.BlockingClient("one") as one, msnet.BlockingClient("two") as two:
        one.connect("one", "two")
        soon = one.now() + 50 * MS
        for _ in range(200):
            one.call_at(soon, two.send, msnet.note_off(1))
            two.call_at(soon, one.send, msnet.note_off(2))
        assert [two.receive(5).note for _ in range(200)] == [2] * 200


def test_a_blocking_client_sends_while_its_own_thread_is_busy(studio, monkeypatch):
    (a,) = studio.start("a")
    monkeypatch.setenv("MSNET_HOME", str(a.home))
    synth, is_busy, may_go_on = a.pipe("synth"), threading.Event(), threading.Event()
    with msnet.BlockingClient("keys") as keys:
        keys.play_to("synth")
        keys.on_receive(lambda event: (is_busy.set(), may_go_on.wait(20)))
        a.msnet("send", "--to", "keys", "c0 01")
        assert is_busy.wait(10)
        keys.send(msnet.note_on(60, 99))
        assert synth.expect(1) == [b"\x90\x3c\x63"]
        may_go_on.set()


def test_threads_that_share_a_blocking_client_each_keep_their_order(studio, monkeypatch):
    (a,) = studio.start("a")
    monkeypatch.setenv("MSNET_HOME", str(a.home))
    synth = a.pipe("synth")
    parts = [
        [bytes([0xF0, part, number]) + dump(20_000)[3:] for number in range(60)]
        for part in range(3)
    ]

    def send(part):
        for raw in part:
            keys.send(Event(raw))

    with msnet.BlockingClient("keys") as keys, ThreadPoolExecutor() as threads:
        keys.play_to("synth")
        a.node.send_signal(signal.SIGSTOP)  # so that the socket fills, and then the backlog
        sending = threads.map(send, parts)
        until(lambda: keys._client._socket.writer.unsent_bytes > 2**20)
        a.node.send_signal(signal.SIGCONT)
        list(sending)
        keys.drain()
    heard = synth.expect(180)
    assert [[raw for raw in heard if raw[1] == part] for part in range(3)] == parts


INTERRUPTED_SENDER = """
import gc, signal
from msnet import BlockingClient, program_change, sysex
gc.disable()  # which would swallow an interrupt
sent = signals = 0
def interrupt(*_):
    global signals
    signals += 1
    keys.send(program_change(signals % 128))
    raise KeyboardInterrupt
signal.signal(signal.SIGALRM, interrupt)
with BlockingClient("keys") as keys:
    keys.play_to("synth")
    while signals < 100:
        try:
            signal.setitimer(signal.ITIMER_REAL, 0.001)
            while True:
                sent += 1
                keys.send(sysex(b"%d" % sent))
        except KeyboardInterrupt:
            keys.drain()
"""


def test_a_signal_may_send_and_raise_in_the_middle_of_a_send(studio):
    (a,) = studio.start("a")
    synth = a.pipe("synth")
    assert a.spawn(sys.executable, "-c", INTERRUPTED_SENDER).wait(60) == 0
    until(lambda: b"\xc0\x64" in synth.messages)
    assert [raw[1] for raw in synth.messages if raw[0] == 0xC0] == [*range(1, 101)]
    numbers = [int(raw[1:-1]) for raw in synth.messages if raw[0] == 0xF0]
    assert numbers == sorted(set(numbers))


def test_the_blocking_client(node):
    with msnet.BlockingClient("keys") as keys, msnet.BlockingClient("synth", plain=True) as synth:
        synth.listen_to("keys")
        keys.call_at(keys.now() + MS, keys.send, msnet.note(60, duration=10 * MS))
        assert [synth.receive(5).type for _ in range(2)] == ["note_on", "note_off"]
        keys.send(msnet.note_on(61), at=keys.now() - 60 * SECOND)
        assert synth.receive(5).note == 61
        with pytest.raises(TimeoutError):
            synth.receive(0.05)
        with pytest.raises(ValueError, match="not one whole"):
            keys.send(Event(b"\x90"))
        with pytest.raises(ValueError, match="up to a year"):
            keys.send(msnet.note_on(60), at=2**61)
        with pytest.raises(msnet.MsnetError, match="a:keys is taken"), msnet.BlockingClient("keys"):
            pass


async def test_an_smpte_client_follows_a_fast_tape_and_stopping_it_hangs_no_note(node):
    start = Timecode(1, 0, 0, 0)
    async with (
        msnet.Client("deck") as deck,
        msnet.Client("cues", timeline="smpte") as cues,
        msnet.Client("synth", plain=True) as synth,
    ):
        await cues.play_to("synth")
        cues.send(msnet.note(60, duration=800 * MS), at=start.date + 1800 * MS)
        cues.send(msnet.note_on(61), at=start.date + 2400 * MS)
        rolls_at = deck.now() + 100 * MS
        for quarter in range(200):
            frame = Timecode.from_frame_count(start.frame_count + quarter // 8 * 2)
            raw = timecode.quarter_frames(frame)[quarter % 8]
            deck.send(Event(raw), at=rolls_at + round(quarter * 10 * MS / 1.01))
        on, off = await synth.receive(), await synth.receive()
        assert on.date - rolls_at == pytest.approx(1800 * MS / 1.01, abs=10 * MS)
        assert (off.type, off.date - on.date, synth.poll()) == ("note_off", 800 * MS, None)


async def test_a_client_learns_that_its_node_has_gone(studio, monkeypatch):
    a = studio.machine("a").start()
    monkeypatch.setenv("MSNET_HOME", str(a.home))
    async with msnet.Client("x") as client:
        a.kill()
        with pytest.raises(msnet.NodeGone):
            await client.receive()


def test_a_client_that_stops_reading_delays_nobody_and_memory_stays_bounded(studio):
    (a,) = studio.start("a")
    keys, stalled, awake = a.pipe("keys"), a.pipe("stalled"), a.pipe("awake")
    a.connect("keys", "stalled")
    a.msnet("connect", "keys", "awake", "--kinds", "notes")
    keys.write("90 3c 40")
    stalled.expect(1)
    stalled.process.send_signal(signal.SIGSTOP)
    before = a.memory_mb()
    keys.write(dump(50_000) * 2000 + b"\x80\x3c\x40")
    assert len(awake.expect(2, 30)) == 2
    assert a.memory_mb() - before < 40
    assert a.call("stats")["events_dropped"]["slow_client"] > 1000
    stalled.process.send_signal(signal.SIGCONT)
    until(lambda: stalled.messages[-1] == b"\x80\x3c\x40")


MIDO_SCRIPT = """
import queue, mido
print(mido.get_output_names(), flush=True)
heard = queue.Queue()
with mido.open_input("b:far", callback=heard.put), mido.open_ioport("own", virtual=True) as own:
    with mido.open_output("b:far") as far, mido.open_input("b:far") as polled:
        far.send(mido.Message("sysex", data=[1, 2]))
        print(heard.get().hex(), polled.receive().hex(), polled.poll(), flush=True)
        own.send(own.receive().copy(program=2))
never_closed = mido.open_output("b:far")
"""


def test_an_unchanged_mido_script_reaches_another_host(studio):
    a, b = studio.start("ab")
    far = b.pipe("far")
    a.connect("own", "b:far")
    environment = a.environment | {"MIDO_BACKEND": "msnet.mido_backend"}
    script = a.spawn(sys.executable, "-c", MIDO_SCRIPT, env=environment, stdout=PIPE)
    assert script.stdout.readline() == b"['b:far']\n"
    assert far.expect(1) == [b"\xf0\x01\x02\xf7"]
    far.write("c0 05")
    assert script.stdout.readline() == b"C0 05 C0 05 None\n"
    b.msnet("send", "--to", "a:own", "c3 01")
    assert (far.expect(2)[1], script.wait(10)) == (b"\xc3\x02", 0)


EXAMPLES = Path(__file__).parents[2] / "examples"


def test_the_echo_example(studio):
    (a,) = studio.start("a")
    keys = a.pipe("keys")
    a.spawn(sys.executable, EXAMPLES / "echo.py")
    until(lambda: "a:echo" in a.clients())
    a.connect("echo", "keys")
    time.sleep(0.1)
    a.msnet("send", "--to", "echo", "90 3c 60")
    assert [raw[2] for raw in keys.expect(6) if raw[0] == 0x90] == [48, 24, 12]


def test_the_examples_in_the_docs_run(studio):
    a = studio.machine("a")
    blocks = (EXAMPLES.parent / "docs/library.md").read_text().split("```python\n")[1:]
    programs = [block.partition("```")[0] for block in blocks]
    assert programs[0] in (EXAMPLES / "echo.py").read_text()
    for program in programs[1:]:
        embedded = f"import msnet\nwith msnet.Node(midi='none'): exec({program!r}, {{}})"
        code = program if "msnet.Node(" in program else embedded
        assert a.spawn(sys.executable, "-W", "error", "-c", code).wait(30) == 0, program

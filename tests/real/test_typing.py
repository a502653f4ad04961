"""Commands as musicians type them."""

import signal

import mido

from tests.rig.studio import until


def test_each_repeated_option_counts_and_words_serve_for_hex(studio):
    (a,) = studio.start("a")
    one, two, low, high = map(a.pipe, ("one", "two", "low", "high"))
    a.msnet("send", "--to", "one", "--to", "two", "program_change", "ch", "2", "5,", "mmc", "play")
    assert one.expect(2) == two.expect(2) == [b"\xc1\x05", b"\xf0\x7f\x7f\x06\x02\xf7"]
    words = [
        "--channels",
        "1",
        "--channels",
        "2",
        "--kinds",
        "notes",
        "--kinds",
        "cc",
        "--delay",
        "0.01s",
        "--json",
    ]
    assert len(a.msnet("connect", "one", "low", "high", *words)) == 2
    recorder = a.attach(
        "record", take := studio.folder / "take.mid", "--from", "one", "--from", "two"
    )
    two.write("c0 01")
    one.write("b2 07 01 b0 07 02 91 3c 40 81 3c 40")
    assert low.expect(3) == high.expect(3) == [b"\xb0\x07\x02", b"\x91\x3c\x40", b"\x81\x3c\x40"]
    recorder.send_signal(signal.SIGINT)
    recorder.wait()
    assert len([message for message in mido.MidiFile(take) if not message.is_meta]) == 5
    a.msnet("play", take, "--to", "low", "--to", "high")
    assert low.expect(8) == high.expect(8)


def test_a_zone_is_one_line_and_its_settings_stay_out_of_what_follows(studio):
    a, b = studio.start("ab")
    keys, synth = a.pipe("keys"), b.pipe("synth")
    assert "a name before its settings" in a.refusal("start", "split", "point=60", status=2)
    assert "no host named c" in a.refusal("start", "zone", "bass", "--from", "keys", "--to", "c:x")
    a.msnet("start", "transpose", "b:last", "--to", "b:synth")
    a.msnet("start", "transpose", "first", "--to", "b:last")
    a.msnet("start", "zone", "bass", "notes=C2-B3", "channel=3", "--from", "keys", "--to", "first")
    a.msnet("set", "first", "semitones=12")
    a.msnet("set", "b:last", "semitones=1")
    keys.write("90 3c 40 90 30 40 f0 7d 01 f7")
    assert synth.expect(2) == [b"\x92\x3d\x40", b"\xf0\x7d\x01\xf7"]
    for ends in (("first", "b:last"), ("b:last", "b:synth")):
        assert "--no-settings" in a.attempt("connect", *ends).stderr
    waiting = a.attempt("connect", "keys", "synth")
    assert "connected" not in waiting.stdout
    assert "waits for it. Did you mean b:synth?" in waiting.stderr


def test_panic_silences_each_node_of_a_machine(studio):
    first, second = studio.machine("a"), studio.machine("b")
    second.home, second.environment = first.home, first.environment
    synths = []
    for machine in (first, second):
        machine.start("--studio", machine.name)
        machine.environment = machine.environment | {"MSNET_NODE": machine.name}
        synths.append(machine.pipe("synth"))
        machine.msnet("send", "--to", "synth", "note_on", "C4")
    del first.environment["MSNET_NODE"]
    first.msnet("panic")
    until(lambda: [synth.hex for synth in synths] == [["90 3c 40", "80 3c 40"]] * 2)

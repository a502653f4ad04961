from itertools import pairwise
from random import Random

import msgspec
import pytest

import msnet
from msnet import MS, SECOND, MsnetError, Timecode
from msnet.components import registry
from msnet_protocol.midi import timecode
from msnet_protocol.midi.held import HeldNotes


@pytest.mark.parametrize(
    ("name", "settings", "played", "heard"),
    [
        (
            "transpose",
            {"semitones": 12},
            "90 3c 40, 90 7f 40, a0 3c 01, 90 3c 00, f8",
            "90 48 40, a0 48 01, 90 48 00, f8",
        ),
        (
            "channel-map",
            {"channels": "1,3", "to": 16},
            "90 3c 40, c1 01, e2 00 40",
            "9f 3c 40, c1 01, ef 00 40",
        ),
        (
            "split",
            {"point": 60},
            "95 3b 40, 95 3c 40, b5 40 7f",
            "90 3b 40, 91 3c 40, b0 40 7f, b1 40 7f",
        ),
        (
            "velocity",
            {"curve": 2, "low": 27},
            "90 3c 01, 90 3c 40, 80 3c 40",
            "90 3c 1b, 90 3c 34, 80 3c 40",
        ),
        (
            "filter",
            {"kinds": "notes", "channels": "2", "low": 60},
            "91 3c 40, 91 3b 40, 90 3c 40, c1 01, f8",
            "91 3c 40",
        ),
        (
            "echo",
            {"repeats": 2, "decay": 0.5},
            "90 3c 40, 80 3c 00",
            "90 3c 40, 80 3c 00, 90 3c 20, 80 3c 00, 90 3c 10, 80 3c 00",
        ),
    ],
)
def test_what_each_does(chain, name, settings, played, heard):
    chain.add(name, **settings)
    assert chain.through(played, SECOND) == heard


def test_the_arpeggiator(chain):
    chain.add("arpeggiator", order="up-down", octaves=2)
    chain.play(chain.input, "90 40 40", "90 3c 40", wait=800 * MS)
    chain.play(chain.input, "80 40 40", "80 3c 40", wait=SECOND)
    notes = chain.heard["a:out"]
    assert [note.note for note in notes] == [60, 64, 72, 76, 72, 64, 60]
    assert {later.date - earlier.date for earlier, later in pairwise(notes)} == {125 * MS}


def random_settings(name, random):
    settings = {}
    for setting in msgspec.to_builtins(registry.describe(name).settings):
        if "low" in setting:
            settings[setting["name"]] = type(setting["default"])(
                random.uniform(setting["low"], setting["high"])
            )
        else:
            texts = {"channels": ["all", "1", "2-16"], "kinds": ["all", "note_on", "cc"]}
            texts |= {"notes": ["0-127", "C4-D4"], "velocities": ["1-127", "64-100"]}
            texts["rules"] = ["", "note 60 to note 62 ch 2", "note 62 to cc 64", "cc 64 to note 1"]
            settings[setting["name"]] = random.choice(
                setting.get("choices") or texts.get(setting["name"], ["on", "off"])
            )
    return settings


@pytest.mark.parametrize(
    "name",
    [
        "transpose",
        "channel-map",
        "split",
        "velocity",
        "filter",
        "zone",
        "remap",
        "echo",
        "arpeggiator",
    ],
)
def test_changing_settings_while_keys_are_down_leaves_nothing_hanging(chain, name):
    random, part, down = Random(name), chain.add(name), HeldNotes()
    chain.output.input.wants_bytes = True
    for _ in range(150):
        message = random.choice(
            ["9{} 3c 40", "9{} 3e 40", "8{} 3c 40", "9{} 3e 00", "b{} 40 7f", "b{} 40 00"]
        )
        event = msnet.Event(bytes.fromhex(message.format(random.randrange(2))))
        down.follow(event.raw, event.port)
        chain.play(chain.input, event, wait=30 * MS)
        if random.random() < 0.3:
            part.set(random_settings(name, random))
    chain.play(chain.input, *down.release(), wait=400 * SECOND)
    for event in chain.heard["a:out"]:
        down.follow(event.raw, event.port)
    assert any(event.type == "note_on" for event in chain.heard["a:out"])
    assert down.release() == []


@pytest.mark.parametrize(
    ("name", "settings", "message"),
    [
        ("transpose", {"semitones": 49}, "a whole number from -48 to 48"),
        ("transpose", {"semitones": "1.5"}, "a whole number"),
        ("transpose", {"semitone": 1}, "Did you mean semitones"),
        ("clock", {"bpm": "nan"}, "from 20 to 400"),
        ("arpeggiator", {"order": "dwn"}, "Did you mean down"),
        ("player", {"file": "../../etc/passwd"}, "not a path"),
        ("player", {"file": "none.mid"}, "Copy it there"),
        ("os:system", {}, "no component is named"),
    ],
)
def test_a_bad_setting_is_named_with_its_range(chain, name, settings, message):
    with pytest.raises(MsnetError, match=message):
        chain.add(name, **settings)


def test_the_clock_gives_2880_even_ticks_a_minute_and_obeys_the_transport(chain):
    chain.add("clock")
    chain.world.run(60 * SECOND - 1)
    ticks = [event.date for event in chain.heard["a:out"] if event.type == "clock"]
    assert len(ticks) == 2880
    assert {later - earlier for earlier, later in pairwise(ticks)} == {20_833, 20_834}
    chain.through()
    assert chain.through("fc", SECOND) == "fc"
    assert chain.through("f2 10 00, fb") == "f2 10 00, fb, f8"
    assert chain.through("f0 7f 7f 06 01 f7", SECOND) == "fc"
    assert chain.through("fa") == "f2 00 00, fa, f8"


def test_the_kernel_follows_the_time_code_generator(chain):
    chain.add("timecode", fps="29.97", running="off")
    cue = Timecode(1, 0, 59, 11, 29.97)
    chain.through(f"f0 7f 7f 06 44 06 01 {timecode.pack(cue).hex(' ')} 00 f7")
    chain.through("f0 7f 7f 06 02 f7", 3 * SECOND)
    tape = chain.a.kernel.context.time_code.follower.tape
    assert (tape.fps, tape.position_at(int(chain.world.now))) == (
        29.97,
        pytest.approx(cue.date + 3 * SECOND, abs=5),
    )

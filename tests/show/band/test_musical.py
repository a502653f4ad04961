"""A whole musical: two players with 60 sounds each, 20 songs, and two spares."""

from random import Random

from msnet import MS, SECOND
from msnet.show.scenes.requests import ReplaceClientRequest
from tests.rig.nodes import VirtualStudio

SYNTHS = {"keys1": ["c:piano", "c:strings"], "keys2": ["c:organ", "c:brass"]}


def build(studio):
    """Each sound moves the split, sets two programs, and may add or drop a layer."""
    random, (a, b, _) = Random(0), studio.start("abc")
    names = ["a:keys", "b:keys", "a:tracks", "b:tracks", "c:desk", "b:second", "a:loan"]
    gear = {name: studio.plug(name) for name in names + SYNTHS["keys1"] + SYNTHS["keys2"]}
    for host, (part, synths) in zip((a, b), SYNTHS.items(), strict=True):
        for zone, synth in zip(["left", "right"], synths, strict=True):
            host.component("zone", zone)
            host.connect("keys", zone)
            host.connect(zone, synth)
        host.add_part(part, "keys", "left", "right")
        host.trigger("keys", next="control_change 80", part=part)
        for number in range(60):
            split = random.randrange(40, 70)
            host.settings("left", notes=f"0-{split}", transpose=random.choice([0, 12]))
            host.settings("right", notes=f"{split + 1}-127")
            if number % 4 == 1:
                host.connect("left", synths[1])
            elif number % 4 == 3:
                host.disconnect("left", synths[1])
            sends = [(synth, f"c0 {number + n:02x}") for n, synth in enumerate(synths)]
            host.save(f"cue {number + 1}", *sends, part=part, note=f"bar {8 * number}")
    a.connect("tracks", "c:desk")
    for number in range(20):
        calls = dict.fromkeys(SYNTHS, f"cue {3 * number + 1}")
        a.save(f"song {number + 1}", ("c:desk", f"c0 {number:02x}"), calls=calls)
    a.use_set_list("matinee", *(f"song {number}" for number in range(1, 21) if number != 7))
    a.spare("b:tracks", "a:tracks")
    a.spare("b:second", "c:piano")
    return gear


def test_a_musical_is_played_stored_and_given_another_synth(studio, tmp_path):
    gear = build(studio)
    a, b = studio.hosts["a"], studio.hosts["b"]
    b.go("song 6")
    b.go("next")
    for _ in range(2):
        gear["a:keys"].play("b0 50 7f, b0 50 00", 300 * MS)
    sounds = {name: gear[name].programs[0] for name in ("c:piano", "b:second", "c:organ", "c:desk")}
    assert sounds == {"c:piano": 23, "b:second": 23, "c:organ": 21, "c:desk": 7}

    text = a.document()
    assert len(text.splitlines()) < 2000
    done = a.ask(ReplaceClientRequest("c:strings", "a:loan", {n: 127 - n for n in range(128)}))
    studio.run(SECOND)
    assert (done.scenes, gear["a:loan"].programs) == (60, {0: 127 - 24})
    assert "c:strings" not in a.document()
    b.undo()
    assert a.document() == text

    (tmp_path / "venue").mkdir()
    venue = VirtualStudio(tmp_path / "venue")
    other = venue.start("abc")[0]
    assert (other.open_document(text), other.document()) == ([], text)

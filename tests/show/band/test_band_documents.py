"""Parts and set lists in the studio document and on the cue sheet."""

import csv
import io
from pathlib import Path

import pytest

from msnet import MsnetError
from msnet.show.scenes.requests import EditSceneRequest, ReorderSceneRequest, UseSetListRequest
from msnet.studio import comparing, cue_sheet, document, missing
from msnet.studio.snapshot import StudioSnapshot
from msnet.testing.network import VirtualNodeSocket


def decoded(text):
    return document.decode(text.encode(), Path("show.toml"))


def differences(host, text):
    return list(map(str, comparing.differences(VirtualNodeSocket(host), decoded(text), {})[0]))


def unexpected(host, text):
    snapshot = StudioSnapshot(VirtualNodeSocket(host))
    return [each.cause for each in missing.differences(snapshot, decoded(text))]


def test_the_doctor_and_diff_name_what_differs_and_open_puts_it_back(duo):
    a = duo.a
    a.use_set_list("Friday", "Two", "One")
    text = a.document()
    a.disconnect("up", "c:piano")
    a.save("sound 2", part="ann")
    a.add_part("bob", "b:pads")
    a.add_part("cy", "c:pads")
    a.ask(UseSetListRequest(None))
    assert unexpected(a, text) == [
        "the part bob is not as in the file.",
        "the scene sound 2 of ann is not as in the file.",
        "the set list Friday is not in use.",
        "a:up -> c:piano is not connected.",
    ]
    assert differences(a, text) == [
        "change the part bob: without b:pads",
        "remove the part cy",
        'change the scene "sound 2" of ann: 1 connection added, 1 setting changed',
        "add the connection a:up -> c:piano",
        'change the current scene of ann: "sound 1" instead of "sound 2"',
        'change the set list in use: "Friday" instead of none',
    ]
    assert (a.open_document(text), a.document(), differences(a, text)) == ([], text, [])


def test_the_doctor_sees_another_order(duo):
    text = duo.a.document()
    duo.a.ask(ReorderSceneRequest("sound 3", 1, "ann"))
    assert unexpected(duo.a, text) == ["the scenes of ann are in another order than in the file."]


def test_the_doctor_expects_the_connections_of_the_scene_that_each_part_is_in(duo):
    duo.a.disconnect("up", "c:piano")
    duo.a.save("rest", part="ann")
    duo.a.go("One")
    text = duo.a.document()
    duo.a.go("rest", "ann")
    assert unexpected(duo.a, text) == []


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('ann = "sound 3"', 'ann = "sound 33"', "Two names the scene sound 33 of ann.*Did you"),
        ('name = "bob"', 'name = "bobb"', "names the part bob, which does not exist. Did you"),
        ('["b:keys"', '["a:keys", "b:keys"', "a:keys cannot be in both parts"),
        ("[end]", '[[setlists]]\nname = "x"\nscenes = ["Tow"]\n[end]', "set list x names the"),
    ],
)
def test_a_document_with_an_unknown_name_changes_nothing(duo, old, new, words):
    text = duo.a.document()
    with pytest.raises(MsnetError, match=words):
        duo.a.open_document(text.replace(old, new))
    assert duo.a.document() == text


def test_a_show_kept_at_joining_is_added_with_its_own_calls(duo):
    duo.a.use_set_list("Friday", "Two", "One")
    kept = duo.a.document().replace("version = 4", 'version = 4\nkept_from = "x"')
    duo.a.ask(EditSceneRequest("sound 3", "ann", note="ours"))
    assert duo.a.open_document(kept, replaces=False) == []
    added = decoded(duo.a.document())
    assert added.scenes[2].calls == {"ann": "sound 3 (from x)", "bob": "sound 2"}
    assert [(each.name, each.scenes, each.current) for each in added.setlists] == [
        ("Friday", ["Two", "One"], True),
        ("Friday (from x)", ["Two (from x)", "One"], False),
    ]


def test_a_scene_in_words(duo):
    duo.a.save("quiet", ("c:piano", "b0 07 20"), part="ann", note="after the bell\nslowly")
    row = cue_sheet.of_scene(VirtualNodeSocket(duo.c), None, "ANN")
    assert list(cue_sheet.in_words(row)) == [
        "scene 4 of ann: quiet",
        "  note      after the bell",
        "            slowly",
        "  connects  a:keys -> a:up",
        "            a:up -> c:piano",
        "  sets      a:up: semitones=1",
        "  sends     c:piano: control_change ch 1 control 7 value 32",
        "  inherits  c:piano: program_change ch 1 program 3",
    ]


def test_the_cue_sheet_follows_the_set_list_and_holds_no_formula(duo):
    duo.a.save("=1+1", note='-3 dB;@x\n+4;"=y')
    duo.a.use_set_list("Friday", "Two", "=1+1", "Two")
    text = cue_sheet.as_csv(cue_sheet.of_show(VirtualNodeSocket(duo.b), "")).decode("utf-8-sig")
    rows = [row[:3] for row in csv.reader(io.StringIO(text))]
    assert rows[:6] == [
        ["part", "number", "scene"],
        ["", "1", "Two"],
        ["", "2", "'=1+1"],
        ["", "3", "Two"],
        ["", "", "One"],
        ["ann", "1", "sound 1"],
    ]
    for delimiter in ",;":
        cells = [cell for row in csv.reader(io.StringIO(text), delimiter=delimiter) for cell in row]
        assert [cell for cell in cells if cell.lstrip('" ').startswith(tuple("=+-@"))] == []

"""A document holds each scene as what differs from the one before it."""

from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from msnet import MsnetError
from msnet.model.directory import PatchConnection
from msnet.show.model.records import ComponentSettingsSnapshot, Scene
from msnet.studio import document
from msnet.studio.entries import StudioFileSceneEntry

FIRST = """
[[scenes]]
name = "one"
connections = [{ source = "a:keys", destination = "b:piano" }]
components = [{ address = "a:up", component = "zone", state = { transpose = 1, channel = 2 } }]
"""


def scenes_of(text, version=4):
    whole = f"version = {version}\n{text}\n[end]".encode()
    return [each.record() for each in document.decode(whole, Path("show.toml")).scenes]


connections = st.dictionaries(
    st.tuples(st.sampled_from(["a:keys", "b:pads"]), st.sampled_from(["a:x", "b:y"])),
    st.sampled_from([0, 1500]),
)
states = st.dictionaries(st.sampled_from("pq"), st.sampled_from([2, 2.5, True, 'a"\x7f\n']))
setups = st.dictionaries(
    st.sampled_from(["a:up", "b:up"]),
    st.builds(ComponentSettingsSnapshot, st.sampled_from(["zone", "echo"]), states),
)
hosts = st.sampled_from([("a", "b"), ("a", "b", "c")])


@given(st.lists(st.tuples(st.sampled_from(["", "ann"]), connections, setups, hosts), max_size=6))
def test_any_scenes_read_back_whole(contents):
    scenes = []
    for number, (part, delays, setup, names) in enumerate(contents):
        patch = tuple(PatchConnection(*ends, delay_us=delay) for ends, delay in delays.items())
        scene = Scene(0, f"s{number}", patch, setup, (), names, part, 'say "two"\nlines')
        scenes.append(StudioFileSceneEntry.of(scene, False, {}))
    text = document.encode(document.StudioFileContents(scenes=scenes))
    for read, written in zip(document.decode(text, Path()).scenes, scenes, strict=True):
        assert set(read.record().connections) == set(written.record().connections)
        assert read.record().setups == written.record().setups
        assert (read.hosts, read.part, read.note) == (written.hosts, written.part, written.note)


def test_a_scene_keeps_what_it_does_not_mention_and_in_an_old_file_has_none_of_it():
    text = FIRST + '[[scenes]]\nname = "two"\n'
    one, two = scenes_of(text)
    assert (two.connections, two.setups) == (one.connections, one.setups)
    one, two = scenes_of(text, version=2)
    assert (len(one.connections), two.connections, two.setups) == (1, (), {})


def test_a_typed_difference_reads_like_a_written_one():
    typed = """[[Scenes]]
        Name = 2
        Set = [{ address = " a : up", state = { Transpose = 5 } }]
        [[Scenes.Disconnect]]
        source = "a:keys"
        destination = "b:piano"
    """
    _, two = scenes_of(FIRST + typed.replace("Scenes", "scenes"))
    assert (two.name, two.connections) == ("2", ())
    assert two.setups["a:up"].settings == {"transpose": 5, "channel": 2}


@pytest.mark.parametrize(
    ("lines", "words"),
    [
        ('disconnect = [{ source = "a:keys", destination = "b:x" }]', "two disconnects a:keys"),
        ('set = [{ address = "a:x", state = { transpose = 1 } }]', "two sets a:x, which"),
        ('part = "ann"\ncalls = { bob = "x" }', "only the main list's can"),
        ('[[scenes]]\nname = "ONE"', "the scene one is given twice"),
    ],
)
def test_a_difference_that_does_not_fit_is_refused(lines, words):
    with pytest.raises(MsnetError, match=words):
        scenes_of(f'{FIRST}[[scenes]]\nname = "two"\n{lines}')


def test_a_few_lines_cannot_stand_for_more_than_a_studio_holds():
    many = ", ".join(f'{{ source = "a:keys", destination = "a:{n}" }}' for n in range(2000))
    text = f'[[scenes]]\nname = "one"\nconnections = [{many}]\n'
    with pytest.raises(MsnetError, match="bytes, the limit"):
        scenes_of(text + "".join(f'[[scenes]]\nname = "s{n}"\n' for n in range(999)))

import os
import time

import pytest

from msnet import MsnetError
from msnet.control.requests.files import WriteFileChunkRequest
from msnet.midifiles import folder as limits
from msnet.midifiles.folder import MidiFileFolder
from tests.rig.midi_files import END, NOTE, smf

SONG = smf(NOTE + END)


@pytest.fixture
def midi_folder(tmp_path):
    return MidiFileFolder("b", tmp_path / "midi")


def put(midi_folder, part):
    new = midi_folder.write(part)
    midi_folder.exchange(part.name, midi_folder.replaceable(part), new)


def whole(name, content=SONG, **options):
    return WriteFileChunkRequest(name, 1, len(content), 0, content, **options)


@pytest.mark.parametrize(
    "name",
    [
        "../x.mid",
        "/x.mid",
        "a\\x.mid",
        "c:x.mid",
        ".x.mid",
        "..",
        "x.toml",
        "x\n.mid",
        "x" * 300 + ".mid",
    ],
)
def test_only_plain_names_of_midi_files_are_taken(midi_folder, name):
    for attempt in (
        lambda: midi_folder.write(whole(name)),
        lambda: midi_folder.read(name, 0),
        lambda: midi_folder.removable(name),
    ):
        with pytest.raises(MsnetError, match="will not do"):
            attempt()


def test_a_link_leads_nowhere(midi_folder, tmp_path):
    (secret := tmp_path / "secret").write_text("key")
    (tmp_path / "midi").mkdir()
    (tmp_path / "midi/x.mid").symlink_to(secret)
    with pytest.raises(MsnetError, match="there is no"):
        midi_folder.read("x.mid", 0)
    assert midi_folder.listing() == []
    put(midi_folder, whole("x.mid", force=True))
    assert (secret.read_text(), midi_folder.read("x.mid", 0).content) == ("key", SONG)


def test_a_file_that_is_cut_short_replaces_none(midi_folder, tmp_path):
    put(midi_folder, whole("x.mid"))
    with pytest.raises(MsnetError, match="cut short"):
        put(midi_folder, whole("x.mid", SONG[:-6], force=True))
    put(midi_folder, whole("y.mid", SONG[:-6]))
    assert [(tmp_path / "midi" / name).read_bytes() for name in ("x.mid", "y.mid")] == [
        SONG,
        SONG[:-6],
    ]


def test_a_file_is_replaced_only_by_force_and_by_a_whole_midi_file(midi_folder, tmp_path):
    put(midi_folder, whole("x.mid"))
    for part, cause in [
        (whole("x.mid"), "--force"),
        (whole("x.mid", b"la", force=True), "not a MIDI"),
    ]:
        with pytest.raises(MsnetError, match=cause):
            midi_folder.write(part)
    assert [path.name for path in (tmp_path / "midi").rglob("*") if path.is_file()] == ["x.mid"]
    assert not midi_folder.write(WriteFileChunkRequest("x.mid", 1, 99, 0, b"MThd", force=True))
    assert [(each.name, each.size) for each in midi_folder.listing()] == [("x.mid", len(SONG))]


def test_a_file_on_its_way_counts_in_the_quota_until_it_is_given_up(
    midi_folder, tmp_path, monkeypatch
):
    monkeypatch.setattr(limits, "QUOTA_BYTES", 1000)
    midi_folder.write(WriteFileChunkRequest("big.mid", 7, 990, 0, b"MThd"))
    with pytest.raises(MsnetError, match="quota"):
        midi_folder.write(whole("x.mid"))
    (draft,) = (tmp_path / "midi").iterdir()
    os.utime(draft, (time.time() - 61,) * 2)
    assert midi_folder.write(whole("x.mid"))
    with pytest.raises(MsnetError, match="given up"):
        midi_folder.write(WriteFileChunkRequest("big.mid", 7, 990, 4, b"\0"))

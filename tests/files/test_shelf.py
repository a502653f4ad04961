import os
import time

import pytest

from msnet import MsnetError
from msnet.control.requests import WriteFile
from msnet.midifiles import folder as limits
from msnet.midifiles.folder import Shelf
from tests.rig.midi_files import END, NOTE, smf

SONG = smf(NOTE + END)


@pytest.fixture
def shelf(tmp_path):
    return Shelf("b", tmp_path / "midi")


def whole(name, content=SONG, **options):
    return WriteFile(name, 1, len(content), 0, content, **options)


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
def test_only_plain_names_of_midi_files_are_taken(shelf, name):
    for attempt in (
        lambda: shelf.write(whole(name)),
        lambda: shelf.read(name, 0),
        lambda: shelf.remove(name),
    ):
        with pytest.raises(MsnetError, match="will not do"):
            attempt()


def test_a_link_leads_nowhere(shelf, tmp_path):
    (secret := tmp_path / "secret").write_text("key")
    (tmp_path / "midi").mkdir()
    (tmp_path / "midi/x.mid").symlink_to(secret)
    with pytest.raises(MsnetError, match="there is no"):
        shelf.read("x.mid", 0)
    assert shelf.listing() == []
    shelf.write(whole("x.mid", force=True))
    assert (secret.read_text(), shelf.read("x.mid", 0).content) == ("key", SONG)


def test_a_file_is_replaced_only_by_force_and_by_a_whole_midi_file(shelf, tmp_path):
    shelf.write(whole("x.mid"))
    for part, cause in [
        (whole("x.mid"), "--force"),
        (whole("x.mid", b"la", force=True), "not a MIDI"),
    ]:
        with pytest.raises(MsnetError, match=cause):
            shelf.write(part)
    assert [path.name for path in (tmp_path / "midi").iterdir()] == ["x.mid"]
    assert not shelf.write(WriteFile("x.mid", 1, 99, 0, b"MThd", force=True))
    assert [(each.name, each.size) for each in shelf.listing()] == [("x.mid", len(SONG))]


def test_a_file_on_its_way_counts_in_the_quota_until_it_is_given_up(shelf, tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "QUOTA_BYTES", 1000)
    shelf.write(WriteFile("big.mid", 7, 990, 0, b"MThd"))
    with pytest.raises(MsnetError, match="quota"):
        shelf.write(whole("x.mid"))
    (draft,) = (tmp_path / "midi").iterdir()
    os.utime(draft, (time.time() - 61,) * 2)
    assert shelf.write(whole("x.mid"))
    with pytest.raises(MsnetError, match="given up"):
        shelf.write(WriteFile("big.mid", 7, 990, 4, b"\0"))

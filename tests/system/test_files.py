import os
import stat
import sys

import pytest

from msnet import MsnetError
from msnet.show.store import file as show_file
from msnet.state import state_file
from msnet.system import files


@pytest.mark.skipif(sys.platform == "win32", reason="Windows opens no folder")
def test_the_file_is_synced_before_the_rename_and_its_folder_after(tmp_path, monkeypatch):
    synced, path = [], tmp_path / "state.json"

    def fsync(descriptor):
        synced.append((stat.S_ISDIR(os.fstat(descriptor).st_mode), path.exists()))

    monkeypatch.setattr(os, "fsync", fsync)
    files.write_atomically(path, b"{}")
    assert synced == [(False, False), (True, True)]


def test_saving_removes_old_drafts_of_that_file_and_nothing_else(tmp_path):
    names = [".a[1].toml.old.msnet-draft", ".a[1].toml.20260101", ".a[1].toml.new.msnet-draft"]
    for name in names:
        (tmp_path / name).write_text("x")
    for name in names[:2]:
        os.utime(tmp_path / name, (1e9, 1e9))
    files.write_atomically(tmp_path / "a[1].toml", b"")
    assert {each.name for each in tmp_path.iterdir()} == {*names[1:], "a[1].toml"}


@pytest.mark.parametrize(
    ("load", "text", "named"),
    [
        (state_file.load, '{"version": 1, "conections": []}', '"conections" (perhaps connections)'),
        (
            state_file.load,
            '{"version": 2, "connections": [{"source": "a:x", "destination": "a:y", "dely": 5}]}',
            '"dely"',
        ),
        (show_file.load, '{"version": 2, "items": [], "item": []}', '"item"'),
    ],
)
def test_a_misspelt_key_in_a_stored_file_is_named(tmp_path, load, text, named):
    (path := tmp_path / "stored.json").write_text(text)
    with pytest.raises(MsnetError, match="unknown key") as refusal:
        load(path)
    assert named in str(refusal.value)

import os

import pytest

from msnet import MsnetError
from msnet.studio import document

# As release 1 writes it. Every later release has to open this.
VERSION_1 = """\
# An msnet studio. Bring it back with `msnet studio open`.
version = 1

[[folders]]
address = "a:rack"
hidden = true

[[components]]
address = "a:rack/up"
component = "transpose"
identifier = "0011223344556677"
[components.state]
semitones = 12

[[connections]]
source = "a:rack"
destination = "b:synth"
delay_ms = "network"
channels = [1, 10]

[end]
"""


@pytest.fixture
def read(tmp_path):
    def read(text):
        (tmp_path / "studio.toml").write_bytes(text.encode())
        return document.read(tmp_path / "studio.toml")

    return read


def test_version_1_reads_and_writes_back_the_same_but_for_its_version(read, tmp_path):
    saved = read(VERSION_1)
    assert saved.connections[0].connection().filter.channels == (0, 9)
    document.write(saved, tmp_path / "again")
    assert (tmp_path / "again").read_text() == VERSION_1.replace("version = 1", "version = 4")


def test_a_document_edited_by_hand_reads_like_a_clean_one(read):
    edited = "\ufeff" + VERSION_1.replace("\n", " \r\n  ")
    for old, new in [
        ("true", "TRUE"),
        ("hidden", "Hidden"),
        ('"transpose"', '" Transpose"'),
        ('"network', '"Network'),
        ('"b:synth"', '" b : synth "'),
    ]:
        edited = edited.replace(old, new)
    assert read(edited) == read(VERSION_1)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "not a studio document"),
        (VERSION_1.replace("version = 1", "version = 5\nnew = 1"), "newer msnet"),
        (VERSION_1[: VERSION_1.index("channels")], "cut short"),
        (VERSION_1.replace("[1, 10]", "[1, 17]"), r"connections number 1: .*<= 16"),
        (
            VERSION_1.replace("hidden", "hiden"),
            "folders number 1: unknown key hiden. Did you mean hidden",
        ),
        (
            VERSION_1.replace('source = "a:rack"', 'source = "a:rack/up"'),
            "crosses a folder's boundary",
        ),
        (VERSION_1.replace('"b:synth"', '"synth"'), "host:name"),
        (VERSION_1.replace("= 12", "12"), "line 13"),
        (VERSION_1 + "#" * 2**23, "larger than the limit"),
    ],
    ids=lambda value: value[-20:],
)
def test_a_bad_document_is_refused_naming_the_place(read, text, message):
    with pytest.raises(MsnetError, match=message):
        read(text)


def test_an_interrupted_save_leaves_the_old_file_whole(read, tmp_path, monkeypatch):
    def interrupt(descriptor):
        raise KeyboardInterrupt

    read(VERSION_1)
    monkeypatch.setattr(os, "fsync", interrupt)
    with pytest.raises(KeyboardInterrupt):
        document.write(document.StudioFileContents(), tmp_path / "studio.toml")
    assert [path.read_text() for path in tmp_path.iterdir()] == [VERSION_1]


def test_a_document_with_more_than_a_host_takes_is_refused_before_it_is_parsed(read):
    entry = '[[components]]\ncomponent = "echo"\naddress = "a:{}"\n'
    with pytest.raises(MsnetError, match="130000 components, ports and folders on a"):
        read("this is no TOML\n" + "".join(map(entry.format, range(130_000))))


def test_a_comment_is_told_from_a_sharp_in_a_name(tmp_path):
    (path := tmp_path / "studio.toml").write_text(text := VERSION_1.replace("b:synth", "b:C# pad"))
    assert not document.has_comments(path)
    path.write_text(text.replace("= 12", "= 12 # for the encore"))
    assert document.has_comments(path)

import pytest

from msnet import MsnetError
from msnet.cli.node import run
from msnet.state.state_file import NodeStateFile
from msnet.system import config

CLEAN = 'name = "Stage"\nstudio = "main"\nprofile = "live"\n'
CLEAN += 'repair = false\ngroup_ms = 5\npeer = ["x"]\n'


@pytest.fixture
def load(tmp_path):
    def load(content, **flags):
        path = tmp_path / "config.toml"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return config.load(path, flags)

    return load


@pytest.mark.parametrize(
    "saved",
    [
        "\ufeff" + CLEAN,
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.encode("utf-16"),
        f"# Bühne\n{CLEAN}".encode("latin-1"),
        CLEAN.replace(" ", "\xa0"),
        '  NAME=" Stage " \nStudio = "Main"\nProfile = "LIVE "\n'
        'Repair = False\ngroup-ms = "5"\nPeer = " x"',
    ],
)
def test_it_reads_the_same_however_it_was_saved(load, saved):
    assert (
        load(saved)
        == load(CLEAN)
        == config.NodeConfig("Stage", "main", peer=["x"], profile="live", group_ms=5, repair="off")
    )


def test_a_flag_wins_over_the_file(load):
    assert load(CLEAN, name="Other", profile=None).settings().name == "Other"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('profil = "live"', "unknown key profil. Did you mean profile"),
        ('profile = "liv"', "Did you mean live"),
        ('name = "a"\nName = "b"', "given twice"),
        ("group_ms = -1", "goes from 0 to 1000"),
        ("group_ms = nan", "goes from 0 to 1000"),
        ("name = “a”", "straight quotes"),
        ("name = \u2018a\u2019", "straight quotes"),
        ("# “so”\ngroup_ms = 4,5", "a point"),
        ("group_ms = \u201312", "plain minus"),
        ('key_file = "C:\\Users\\key"', "single quotes"),
        ('{\\rtf1\\ansi name = "a"}', "rich text"),
        ('name = "a:b"', "without : / or %"),
        ('port = "many"', "port"),
        (b'name = "\xe9"', "not UTF-8"),
    ],
)
def test_a_mistake_is_named(load, content, message):
    with pytest.raises(MsnetError, match=message):
        load(content)


@pytest.mark.parametrize(
    ("typed", "parsed"),
    [
        ("a.local", ("a.local", 9)),
        ("10.0.0.1:5", ("10.0.0.1", 5)),
        ("fe80::1%lan0", ("fe80::1%lan0", 9)),
        ("[::1]:5", ("::1", 5)),
    ],
)
def test_peers(typed, parsed):
    assert config.parse_endpoint(typed, 9) == parsed


def test_a_key_survives_being_pasted(tmp_path):
    text, path = config.new_key_text(), tmp_path / "key"
    path.write_bytes(("\ufeff " + text.upper().replace("\n", " \r\n")).encode())
    assert config.read_key(path).hex() == text.split()[1]
    path.write_text(text[:-5])
    with pytest.raises(MsnetError, match="not a whole studio key"):
        config.read_key(path)


@pytest.mark.parametrize(
    ("content", "message"), [('{"version": 3}', "newer msnet"), ('{"vers', "damaged")]
)
def test_stored_state_that_cannot_be_read_is_left_alone(tmp_path, content, message):
    (tmp_path / "state.json").write_text(content)
    with pytest.raises(MsnetError, match=message):
        NodeStateFile("a", tmp_path / "state.json", disk=None)
    assert (tmp_path / "state.json").read_text() == content


def test_a_path_whose_backslashes_toml_has_eaten_gets_a_hint(tmp_path):
    (path := tmp_path / "config.toml").write_text(r'key_file = "Z:\tmp\new.key"')
    with pytest.raises(MsnetError, match="single quotes"):
        config.load(path, {})


def test_the_midi_system_that_was_removed_reads_as_jack(tmp_path):
    (path := tmp_path / "config.toml").write_text('midi = "rtmidi-jack"')
    assert config.load(path, {"name": "a"}).midi == "jack"
    assert run.make_context("run", ["--midi", "rtmidi-jack"]).params["midi"] == "jack"

import pytest

from msnet import SECOND, MsnetError
from msnet.drivers.admission import MAX_ADMITTED, BridgeAdmission
from msnet.drivers.bridges.credentials import read_credentials


class Node:
    """A list of peers and a clock, which outlast the bridge."""

    def __init__(self):
        self.admitted, self.time = None, 0

    def now(self):
        return self.time

    def start(self, *allow, has_names=True, **options):
        admission = BridgeAdmission(self, "net", allow, has_names, **options)
        admission.start()
        return admission


def joins(admission, host, name=""):
    if is_admitted := admission.refusal_reason(host, name) == "":
        admission.record_joined(host, name)
    return is_admitted


def test_a_new_bridge_remembers_who_comes_in_ten_minutes_by_name():
    admission = (node := Node()).start()
    node.time = 599 * SECOND
    assert (joins(admission, "10.0.0.2", "Rosa\u2019s Mac"), admission.seconds_open) == (True, 1)
    node.time = 600 * SECOND
    assert not joins(admission, "10.0.0.2", "Other Mac")
    assert joins(node.start(), "10.9.9.9", "rosa's mac")
    assert node.admitted == ["Rosa\u2019s Mac"]


def test_a_restart_ends_the_ten_minutes_and_admit_begins_them_again():
    (node := Node()).start()
    admission = node.start(has_names=False)
    assert "run `msnet bridge admit net 10.0.0.2`" in admission.refusal_reason("10.0.0.2", "")
    admission.open()
    assert joins(admission, "10.0.0.2")
    assert [joins(node.start(has_names=False), f"10.0.0.{n}") for n in (2, 3)] == [True, False]


def test_a_name_that_looks_like_an_address_neither_gives_nor_gets_that_address():
    admission = (node := Node()).start()
    assert joins(admission, "10.0.0.2", "10.0.0.7")
    admission = node.start()
    assert [joins(admission, "10.0.0.7", "x"), joins(admission, "10.0.0.8", "10.0.0.2")] == [0, 0]


def test_invented_names_fill_the_list_only_to_its_limit():
    admission = Node().start()
    assert sum(joins(admission, "10.0.0.2", f"ghost {n}") for n in range(999)) == MAX_ADMITTED


def test_a_bridge_with_a_secret_keeps_no_list():
    admission = (node := Node()).start(has_credentials=True)
    node.time = 999 * SECOND
    assert (joins(admission, "10.0.0.2", "Mac"), admission.admitted) == (True, [])


def test_addresses_and_networks_of_both_kinds_with_no_ten_minutes():
    admission = Node().start("10.0.0.5, 192.168.1.7/24", "fe80::/10", "[fd00::1]", has_names=False)
    hosts = ["10.0.0.5", "10.0.0.6", "192.168.1.200", "fe80::2%eth0", "fd00::1", "fd00::2"]
    assert [joins(admission, host) for host in hosts] == [True, False, True, True, True, False]


@pytest.mark.parametrize("text", ["", "stage", "10.0.0.*", "10.0.0.0/33"])
def test_anything_else_is_refused_and_does_not_allow_all(text):
    with pytest.raises(MsnetError, match="no IP address or network"):
        Node().start(text)


@pytest.mark.parametrize(
    ("text", "has_names"),
    [(" ", True), ("10.0.0.5:5004", True), ("10.0.0.0/24", True), ("desk", False)],
)
def test_what_is_no_peer_is_not_admitted(text, has_names):
    with pytest.raises(MsnetError, match="is no peer of net"):
        Node().start(has_names=has_names).parse_entry(text, must_be_listed=False)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_secrets_read_the_same_however_they_were_saved(tmp_path, encoding):
    (secret := tmp_path / "secret").write_bytes("#süß 1 \r\n\r\n".encode(encoding))
    (users := tmp_path / "users").write_bytes("# crew\r\nRosa : a:b#\r\n".encode(encoding))
    found = read_credentials(secret, users)
    assert (found.secret, found.passwords, repr(found)) == (
        "#süß 1",
        {"Rosa": "a:b#"},
        "Credentials()",
    )


@pytest.mark.parametrize("content", [b"", b"hunter2\nhunter2", b"hunter2\xe9", b"hunter2" * 99])
def test_a_bad_file_is_refused_without_being_quoted(tmp_path, content):
    (path := tmp_path / "file").write_bytes(content)
    for paths in [(path, None), (None, path)]:
        with pytest.raises(MsnetError) as refusal:
            read_credentials(*paths)
        assert "hunter2" not in str(refusal.value).replace(str(path), "")

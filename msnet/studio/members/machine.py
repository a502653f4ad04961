"""The nodes that share this machine's key, and the change to another key."""

import itertools
from pathlib import Path
from typing import NamedTuple

from msnet.client.node_socket import NodeSocket
from msnet.control.replies import NodeMembershipReply
from msnet.control.requests.hosts import ReadMembershipRequest
from msnet.control.requests.status import ListHostsRequest
from msnet.errors import MsnetError
from msnet.show.store import file as show_file
from msnet.state import state_file
from msnet.studio import document
from msnet.studio.show import document_of
from msnet.system import config, default_name, files, membership, records
from msnet.system.home import ConfigAndStatePaths
from msnet.system.membership import StoredStudioMembership
from msnet_protocol.release import VERSION

_ANSWER_SECONDS = 30


class LocalNodeSummary(NamedTuple):
    name: str
    configured_studio: str
    interfaces: list[str]
    known_hosts: list[str]
    key: bytes | None  # the key in use; None if the node is not running

    @property
    def is_running(self) -> bool:
        return self.key is not None


def dial(home: ConfigAndStatePaths, name: str | None) -> NodeSocket:
    node = NodeSocket(home.dial(name))
    node.socket.settimeout(_ANSWER_SECONDS)
    return node


def ask_membership(node: NodeSocket) -> NodeMembershipReply:
    if (own := node.ask(ListHostsRequest())[0]).version != VERSION:
        raise MsnetError(
            f"the node {own.name} runs msnet {own.version}, and this command is {VERSION}. "
            "Restart the node."
        )
    return node.ask(ReadMembershipRequest())


def nodes_with_machine_key(home: ConfigAndStatePaths) -> list[LocalNodeSummary]:
    """Return the running nodes that use the key; if none runs, the likeliest to start next."""
    running = []
    for name in home.running():
        with dial(home, name) as node:
            running.append(ask_membership(node))
    if running and not any(each.uses_machine_key for each in running):
        raise _other_key_error(running[0].name, is_open=running[0].key is None)
    return [
        LocalNodeSummary(
            each.name, each.configured_studio, each.interfaces, each.known_hosts, each.key
        )
        for each in running
        if each.uses_machine_key
    ] or [_stopped_node(home)]


def stored_membership(home: ConfigAndStatePaths) -> StoredStudioMembership | None:
    """Read the membership. A damaged one counts as none, since join and leave replace it."""
    try:
        return membership.read(home)
    except records.DamagedJsonFileError:
        return None


def change_membership(
    home: ConfigAndStatePaths, new: StoredStudioMembership, nodes: list[LocalNodeSummary]
) -> list[str]:
    """Write the new membership, which commits a join or a leave. Return notes for the user."""
    notes, path = [], home.membership_file
    if not stored_membership(home) and path.is_file():
        kept = path.with_suffix(".damaged")
        files.write_atomically(kept, files.read_bytes(path, 2**20), 0o600)
        path.chmod(0o600)
        notes.append(f"the damaged key is kept as {kept}")
    membership.write(home, new)
    for each in [each for each in nodes if each.is_running]:
        with dial(home, each.name) as node:
            if problem := node.ask(ReadMembershipRequest()).problem:
                raise MsnetError(f"the new key is stored, but {each.name} waits: {problem}")
    return notes


def stored_hosts(home: ConfigAndStatePaths, name: str) -> list[str]:
    return state_file.load(home.folder_of(name) / state_file.FILE_NAME).known_hosts


def keep_show(home: ConfigAndStatePaths, name: str) -> Path | None:
    """Save the node's show as a studio document. Return its path, or None if there is no show."""
    folder = home.folder_of(name)
    saved = document_of(show_file.load(folder / show_file.FILE_NAME), {})
    if not saved.show():
        return None
    saved.kept_from = name
    content, stem = document.encode(saved), f"{folder.name}-before-joining"
    names = itertools.chain([stem], (f"{stem}-{number}" for number in itertools.count(2)))
    paths = (home.config_folder / f"{each}.toml" for each in names)
    path = next(each for each in paths if not each.exists() or each.read_bytes() == content)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise files.unwritable(path, error) from None
    files.write_atomically(path, content)
    return path


def _stopped_node(home: ConfigAndStatePaths) -> LocalNodeSummary:
    def likeliest_name() -> str:
        last = max(home.nodes(), key=lambda n: home.folder_of(n).stat().st_mtime, default="")
        return last or default_name.read_or_make(home)

    if hint := home.service_hint():  # its node may be another user's, or have flags
        raise MsnetError(hint)
    settings = config.load(
        home.config_file if home.config_file.exists() else None, {}, likeliest_name
    )
    if not settings.uses_machine_key:
        raise _other_key_error(settings.name, is_open=not settings.key_file)
    known = stored_hosts(home, settings.name)
    return LocalNodeSummary(settings.name, settings.studio, settings.interface, known, None)


def _other_key_error(name: str, is_open: bool) -> MsnetError:
    what = "--open (or `open` in config.toml)" if is_open else "--key-file (or `key_file`)"
    return MsnetError(
        f"{name} runs with {what}, so it does not use this machine's key. "
        "Start it without that, and try again."
    )

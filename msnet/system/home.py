"""The locations of configuration, state and sockets, and connecting to local nodes."""

import contextlib
import os
import socket
from pathlib import Path
from urllib.parse import quote, unquote

from msnet.errors import MsnetError, NodeGone, did_you_mean, printable
from msnet.system import files, sockets


def machine_id() -> bytes:
    try:
        return Path("/etc/machine-id").read_bytes()
    except OSError:
        return socket.gethostname().encode()


class ConfigAndStatePaths:
    def __init__(self, root: Path | None = None, owner: Path | None = None) -> None:
        """Find the folders. `owner` is the home of another Linux user, for whom root acts."""
        if root is None and os.environ.get("MSNET_HOME"):
            root = Path(os.environ["MSNET_HOME"])
        if root:
            self.config_folder = self._state_folder = root.expanduser().resolve()
        elif owner:
            self.config_folder = owner / ".config" / "msnet"
            self._state_folder = owner / ".local" / "state" / "msnet"
        else:
            import platformdirs

            self.config_folder = platformdirs.user_config_path("msnet", appauthor=False)
            self._state_folder = platformdirs.user_state_path("msnet", appauthor=False)

    @property
    def config_file(self) -> Path:
        return self.config_folder / "config.toml"

    @property
    def token_file(self) -> Path:
        return self._state_folder / "ui-token"

    @property
    def membership_file(self) -> Path:
        return self._state_folder / "membership.json"

    @property
    def default_name_file(self) -> Path:
        return self._state_folder / "name.json"

    @property
    def service_log(self) -> Path:
        return self._state_folder / "service.log"

    def folder_of(self, node: str) -> Path:
        name = quote(node, safe="").replace(".", "%2E")
        name = f"%{ord(name[0]):X}{name[1:]}" if files.is_reserved(name) else name
        return self._state_folder / "nodes" / name

    def socket_of(self, node: str) -> Path:
        return self.folder_of(node) / "socket"

    def dial(self, node: str | None = None) -> socket.socket:
        """Connect to the named node, or to the only one that runs."""
        node = node or os.environ.get("MSNET_NODE")
        known = [node] if node else self.nodes()
        if len(known) == 1 and (sock := self._try_connect(known[0])):
            return sock
        socks = self.dial_all()
        if len(socks) == 1 and not node:
            return next(iter(socks.values()))
        for sock in socks.values():
            sock.close()
        if not socks:
            raise NodeGone(self.service_hint() or "no node is running. Start one with `msnet run`.")
        running = ", ".join(socks)
        if node:
            hint = did_you_mean(node, socks) or f" These are: {running}."
            raise NodeGone(f"no node named {printable(node)} is running.{hint}")
        raise MsnetError(f"several nodes are running: {running}. Pick one with --node NAME.")

    def dial_all(self, but: str = "") -> dict[str, socket.socket]:
        """Connect to every running node, skipping those that do not answer."""
        socks = {}
        for name in self.nodes(but):
            with contextlib.suppress(NodeGone):
                if sock := self._try_connect(name):
                    socks[name] = sock
        return socks

    def running(self, but: str = "") -> list[str]:
        """Return the running nodes. Testing their locks instead would make a starting node fail."""
        socks = self.dial_all(but)
        for sock in socks.values():
            sock.close()
        return list(socks)

    def nodes(self, but: str = "") -> list[str]:
        """Return the nodes that have ever run here. On some disks, folder names ignore case."""
        folders = list(self._state_folder.glob("nodes/*"))
        if but and (own := self.folder_of(but)).exists():
            folders = [each for each in folders if not (each.exists() and each.samefile(own))]
        return sorted(unquote(path.name) for path in folders)

    def is_running(self, node: str) -> bool:
        with contextlib.suppress(NodeGone):
            if sock := self._try_connect(node):
                sock.close()
                return True
        return False

    def service_hint(self) -> str:
        """Return advice for a user who finds no node, if a service is installed."""
        from msnet.system.services import manager

        return "" if os.environ.get("MSNET_HOME") else manager().no_node_hint()

    def _try_connect(self, node: str) -> socket.socket | None:
        try:
            return sockets.connect(self.socket_of(node))
        except OSError:
            return None

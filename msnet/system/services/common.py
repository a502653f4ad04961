"""What the managers of services have in common."""

import os
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

from msnet.errors import MsnetError, printable

_ANSWER_SECONDS = 120

Command = list[str]


class ServiceSpec(NamedTuple):
    flags: list[str]
    needs_raw_sockets: bool
    log: Path

    @property
    def command(self) -> Command:
        for word in self.flags:
            if not word.isprintable():
                raise MsnetError(f"{printable(word)} holds a control character. Leave it out.")
        return [sys.executable, "-m", "msnet", "run", *self.flags]


class ServiceManager:
    """Under MSNET_HOME the file goes there, and only the user tells the manager of it."""

    file_name: str
    needs_network_permission = False
    ends_without_signal = False  # and so without the releases

    @property
    def path(self) -> Path:
        return (own_home() or self.usual_folder()) / self.file_name

    def usual_folder(self) -> Path:
        raise NotImplementedError

    def describe(self, service: ServiceSpec) -> bytes:
        """The content of its file."""
        raise NotImplementedError

    def starting(self) -> list[Command]:
        """Now, and from now on."""
        raise NotImplementedError

    def stopping(self) -> list[Command]:
        """Now, and for good."""
        raise NotImplementedError

    def is_active(self) -> bool:
        raise NotImplementedError

    def is_loaded(self) -> bool:
        """Whether `stopping` still has something to do."""
        return self.is_active()

    def is_at_hand(self) -> bool:
        return not own_home()

    def prepare(self, log: Path) -> None:
        """Just before it is started."""

    def is_needed(self, command: Command) -> bool:
        """Whether the node cannot start without it."""
        return True

    def where_log_is(self, usual: Path) -> str:
        return str(usual)

    def owner_home(self) -> Path | None:
        """The home folder of the user whose node it is, if that is another than ours."""
        return None

    def other_owner(self) -> str:
        """If the service is another user's, what to tell this one."""
        return ""

    def way_to_node(self) -> str:
        """For a user who finds none, although a service is installed."""
        if not os.path.lexists(self.path):
            return ""
        usual = "no node is running, though a service is installed. See `msnet service status`."
        return self.other_owner() or usual


def own_home() -> Path | None:
    return Path(home).expanduser().resolve() if (home := os.environ.get("MSNET_HOME")) else None


def attempt(command: Command) -> subprocess.CompletedProcess[str]:
    try:
        return subprocess.run(
            command, stdin=subprocess.DEVNULL, capture_output=True, text=True, errors="replace",
            timeout=_ANSWER_SECONDS,
        )  # fmt: skip
    except (OSError, subprocess.TimeoutExpired) as error:
        return subprocess.CompletedProcess(command, 127, "", str(error))

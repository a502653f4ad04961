"""The base class of the service managers, and their helpers."""

import os
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

from msnet.errors import MsnetError, printable

_COMMAND_TIMEOUT_SECONDS = 120

Command = list[str]


class SystemServiceSpec(NamedTuple):
    flags: list[str]
    needs_raw_sockets: bool
    log: Path

    @property
    def command(self) -> Command:
        for word in self.flags:
            if not word.isprintable():
                raise MsnetError(f"{printable(word)} holds a control character. Leave it out.")
        return [sys.executable, "-m", "msnet", "run", *self.flags]


class SystemServiceManager:
    """A system's service manager. Under MSNET_HOME the file goes there, and the user loads it."""

    file_name: str
    needs_network_permission = False
    ends_without_signal = False  # and so without the releases

    @property
    def path(self) -> Path:
        return (custom_home() or self.default_folder()) / self.file_name

    def default_folder(self) -> Path:
        raise NotImplementedError

    def describe(self, service: SystemServiceSpec) -> bytes:
        """Return the content of the service file."""
        raise NotImplementedError

    def start_commands(self) -> list[Command]:
        """Return the commands that start the service now, and from now on."""
        raise NotImplementedError

    def stop_commands(self) -> list[Command]:
        """Return the commands that stop the service now, and for good."""
        raise NotImplementedError

    def is_active(self) -> bool:
        raise NotImplementedError

    def is_loaded(self) -> bool:
        """Return whether `stop_commands` still have something to do."""
        return self.is_active()

    def is_available(self) -> bool:
        return not custom_home()

    def prepare(self, log: Path) -> None:
        """Prepare for the service, just before it is started."""

    def is_needed(self, command: Command) -> bool:
        """Return whether the node cannot start without this command."""
        return True

    def log_location(self, hint: Path) -> str:
        return str(hint)

    def owner_home(self) -> Path | None:
        """Return the home folder of the user whose node it is, if that is not ours."""
        return None

    def other_owner(self) -> str:
        """Return advice for this user if the service is another's, or else ""."""
        return ""

    def no_node_hint(self) -> str:
        """Return advice for a user who finds no node, although a service is installed."""
        if not os.path.lexists(self.path):
            return ""
        hint = "no node is running, though a service is installed. See `msnet service status`."
        return self.other_owner() or hint


def custom_home() -> Path | None:
    return Path(home).expanduser().resolve() if (home := os.environ.get("MSNET_HOME")) else None


def run_command(command: Command) -> subprocess.CompletedProcess[str]:
    try:
        return subprocess.run(
            command, stdin=subprocess.DEVNULL, capture_output=True, text=True, errors="replace",
            timeout=_COMMAND_TIMEOUT_SECONDS,
        )  # fmt: skip
    except (OSError, subprocess.TimeoutExpired) as error:
        return subprocess.CompletedProcess(command, 127, "", str(error))

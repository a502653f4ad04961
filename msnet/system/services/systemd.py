"""systemd: a system unit if root installs it, and else a user unit."""

import contextlib
import grp
import os
import pwd
import re
import sys
from pathlib import Path

import platformdirs

from msnet.errors import MsnetError, printable
from msnet.system import user
from msnet.system.services.common import (
    Command,
    SystemServiceManager,
    SystemServiceSpec,
    custom_home,
    run_command,
)

assert sys.platform != "win32"

_SYSTEM_FOLDER = Path("/etc/systemd/system")
_RUNNING_MARKER = "/run/systemd/units/invocation:msnet.service"
_JACK_VARIABLES = "JACK_DEFAULT_SERVER", "JACK_PROMISCUOUS_SERVER", "LD_LIBRARY_PATH"  # for pw-jack
_XDG_VARIABLES = ("XDG_CONFIG_HOME", "XDG_STATE_HOME")
_GROUPS = ("audio", "dialout")
_UNIT = """\
[Unit]
Description=msnet node: MIDI over Ethernet
After=network.target sound.target
StartLimitIntervalSec=0

[Service]
{settings}
Restart=always
RestartSec=1
KillMode=mixed
LimitRTPRIO=95
LimitMEMLOCK=infinity
NoNewPrivileges=yes

[Install]
WantedBy={target}
"""


class SystemdServiceManager(SystemServiceManager):
    file_name = "msnet.service"

    def __init__(self) -> None:
        self._is_system = user.is_root()
        if not custom_home() and not os.path.lexists(self.path):  # two nodes would share a name
            self._is_system |= _system_unit() is not None
        self._systemctl = ["systemctl"] if self._is_system else ["systemctl", "--user"]

    def default_folder(self) -> Path:
        return _SYSTEM_FOLDER if self._is_system else platformdirs.user_config_path("systemd/user")

    def describe(self, service: SystemServiceSpec) -> bytes:
        home = self.owner_home()
        if home and (home / ".config/systemd/user" / self.file_name).exists():
            raise MsnetError(
                "you have a service already. Run `msnet service uninstall` without sudo first."
            )
        words = (_quoted(word).replace("$", "$$") for word in service.command)
        settings = ["ExecStart=" + " ".join(words)]
        inherited = _JACK_VARIABLES if self.owner_home() else _JACK_VARIABLES + _XDG_VARIABLES
        environment = {name: os.environ.get(name) for name in inherited}
        environment["MSNET_HOME"] = str(custom_home() or "")
        if self._is_system:  # under sudo the node is still the user's, so their commands find it
            settings.append(f"User={_owner()}")
            settings += [f"SupplementaryGroups={name}" for name in _GROUPS if _is_group(name)]
            settings += ["AmbientCapabilities=CAP_NET_RAW"] * service.needs_raw_sockets
            environment["XDG_RUNTIME_DIR"] = f"/run/user/{_owner()}"
        elif service.needs_raw_sockets:
            raise MsnetError(
                "only a service of the system may use raw Ethernet. Run this with sudo."
            )
        settings += [f"Environment={_quoted(f'{k}={v}')}" for k, v in environment.items() if v]
        target = "multi-user.target" if self._is_system else "default.target"
        return _UNIT.format(settings="\n".join(settings), target=target).encode()

    def start_commands(self) -> list[Command]:
        verbs = ["daemon-reload"], ["enable", str(self.path)], ["restart", self.file_name]
        lingering = [] if self._is_system else [["loginctl", "enable-linger"]]
        return [*([*self._systemctl, *verb] for verb in verbs), *lingering]

    def stop_commands(self) -> list[Command]:
        return [[*self._systemctl, "disable", "--now", self.file_name]]

    def is_active(self) -> bool:
        # Without D-Bus, as on a small board, systemctl answers only root.
        has_mark = self._is_system and os.path.lexists(_RUNNING_MARKER)
        return (
            has_mark or not run_command([*self._systemctl, "is-active", self.file_name]).returncode
        )

    def is_available(self) -> bool:
        return super().is_available() and Path("/run/systemd/system").is_dir()

    def is_needed(self, command: Command) -> bool:
        return command[0] == "systemctl"

    def log_location(self, usual: Path) -> str:
        return f"`journalctl {'' if self._is_system else '--user '}-u msnet`"

    def owner_home(self) -> Path | None:
        with contextlib.suppress(KeyError):
            return Path(pwd.getpwuid(_owner()).pw_dir) if _owner() != os.getuid() else None
        return None

    def other_owner(self) -> str:
        found = re.search(r"^User=(\d+)$", _system_unit() or "", re.MULTILINE)
        if not found or int(found[1]) == os.getuid():
            return ""
        name = f"#{found[1]}"
        with contextlib.suppress(KeyError):
            name = pwd.getpwuid(int(found[1])).pw_name
        return (
            f"the service's node belongs to the user {name}. Run msnet as that user, or make it "
            f"yours: sudo {sys.executable} -m msnet service install, with its flags."
        )


def _owner() -> int:
    return int(os.environ.get("SUDO_UID", 0)) if user.is_root() else os.getuid()


def _system_unit() -> str | None:
    with contextlib.suppress(OSError):
        return (_SYSTEM_FOLDER / SystemdServiceManager.file_name).read_text(errors="replace")
    return None


def _is_group(name: str) -> bool:
    with contextlib.suppress(KeyError):
        return bool(grp.getgrnam(name))
    return False


def _quoted(word: str) -> str:
    if not word.isprintable():
        raise MsnetError(f"{printable(word)} holds a control character. Leave it out.")
    return '"' + word.replace("\\", "\\\\").replace('"', '\\"').replace("%", "%%") + '"'

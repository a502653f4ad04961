"""The unit that starts a node at boot."""

import os
import sys
from pathlib import Path

import platformdirs

from msnet.errors import MsnetError, printable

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
LimitRTPRIO=10
NoNewPrivileges=yes

[Install]
WantedBy={target}
"""


def _quoted(word: str) -> str:
    if not word.isprintable():
        raise MsnetError(f"{printable(word)} holds a control character. Leave it out.")
    return '"' + word.replace("\\", "\\\\").replace('"', '\\"').replace("%", "%%") + '"'


def unit(flags: list[str], is_system: bool) -> str:
    command = [sys.executable, "-m", "msnet", "run", *flags]
    settings = ["ExecStart=" + " ".join(_quoted(word).replace("$", "$$") for word in command)]
    if home := os.environ.get("MSNET_HOME"):
        settings.append(f"Environment={_quoted(f'MSNET_HOME={Path(home).resolve()}')}")
    if is_system:  # under sudo, the node is still the user's, or their commands would not find it
        settings.append(f"User={os.environ.get('SUDO_UID', os.getuid())}")
    return _UNIT.format(
        settings="\n".join(settings), target="multi-user.target" if is_system else "default.target"
    )


def place(is_system: bool) -> Path:
    if home := os.environ.get("MSNET_HOME"):
        return Path(home).resolve() / "msnet.service"
    folder = (
        Path("/etc/systemd/system")
        if is_system
        else platformdirs.user_config_path("systemd") / "user"
    )
    return folder / "msnet.service"

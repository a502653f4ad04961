"""launchd: an agent, which starts at login. CoreMIDI's ports belong to a user's session."""

import plistlib
from pathlib import Path

from msnet.errors import MsnetError
from msnet.system import user
from msnet.system.services.common import (
    Command,
    SystemServiceManager,
    SystemServiceSpec,
    custom_home,
    run_command,
)

_LABEL = "msnet"


class LaunchdServiceManager(SystemServiceManager):
    file_name = f"{_LABEL}.plist"
    needs_network_permission = True

    @property
    def _domain(self) -> str:
        return f"gui/{user.identity()}"

    def default_folder(self) -> Path:
        if user.is_root():
            raise MsnetError("on macOS the service is the user's. Run this without sudo.")
        return Path.home() / "Library" / "LaunchAgents"

    def describe(self, service: SystemServiceSpec) -> bytes:
        return plistlib.dumps(
            {
                "Label": _LABEL,
                "ProgramArguments": service.command,
                "EnvironmentVariables": {"MSNET_HOME": str(custom_home())} if custom_home() else {},
                "RunAtLoad": True,
                "KeepAlive": True,
                "ThrottleInterval": 1,
                "ExitTimeOut": 30,  # seconds to finish a dump and send the releases
                "ProcessType": "Interactive",  # any other kind has its timers put off
                "StandardOutPath": str(service.log),
                "StandardErrorPath": str(service.log),
            }
        )

    def prepare(self, log: Path) -> None:
        log.parent.mkdir(parents=True, exist_ok=True)

    def start_commands(self) -> list[Command]:
        return [["launchctl", "bootstrap", self._domain, str(self.path)]]

    def stop_commands(self) -> list[Command]:
        return [["launchctl", "bootout", f"{self._domain}/{_LABEL}"]]

    def is_active(self) -> bool:
        return "pid = " in run_command(["launchctl", "print", f"{self._domain}/{_LABEL}"]).stdout

    def no_node_hint(self) -> str:
        return "" if user.is_root() else super().no_node_hint()

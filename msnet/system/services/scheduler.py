"""Windows' Task Scheduler: a task that starts at login, and again each minute if it has ended."""

import subprocess
from pathlib import Path
from xml.sax.saxutils import escape

import platformdirs

from msnet.errors import MsnetError
from msnet.system import user
from msnet.system.services.common import (
    Command,
    SystemServiceManager,
    SystemServiceSpec,
    custom_home,
    run_command,
)

_NAME = "msnet"
_TASK = """\
<?xml version="1.0" encoding="UTF-16"?>
<Task version="1.2" xmlns="http://schemas.microsoft.com/windows/2004/02/mit/task">
  <RegistrationInfo><Description>msnet node: MIDI over Ethernet</Description></RegistrationInfo>
  <Triggers>
    <LogonTrigger><UserId>{user}</UserId></LogonTrigger>
    <TimeTrigger>
      <Repetition><Interval>PT1M</Interval></Repetition>
      <StartBoundary>2020-01-01T00:00:00</StartBoundary>
    </TimeTrigger>
  </Triggers>
  <Principals>
    <Principal><UserId>{user}</UserId><LogonType>InteractiveToken</LogonType></Principal>
  </Principals>
  <Settings>
    <MultipleInstancesPolicy>IgnoreNew</MultipleInstancesPolicy>
    <DisallowStartIfOnBatteries>false</DisallowStartIfOnBatteries>
    <StopIfGoingOnBatteries>false</StopIfGoingOnBatteries>
    <ExecutionTimeLimit>PT0S</ExecutionTimeLimit>
    <Priority>4</Priority>
  </Settings>
  <Actions><Exec><Command>{program}</Command><Arguments>{arguments}</Arguments></Exec></Actions>
</Task>
"""


class WindowsTaskServiceManager(SystemServiceManager):
    file_name = f"{_NAME}.xml"
    ends_without_signal = True

    def default_folder(self) -> Path:
        return platformdirs.user_config_path("msnet", appauthor=False)

    def describe(self, service: SystemServiceSpec) -> bytes:
        if custom_home():
            raise MsnetError("a task cannot be given MSNET_HOME. Unset it, and install again.")
        python, *arguments = service.command
        if any(word.count("%") > 1 for word in arguments):
            raise MsnetError("Windows would take %…% for a variable. Put that in config.toml.")
        windowless = Path(python).with_name("pythonw.exe")
        return _TASK.format(
            user=user.identity(),
            program=escape(str(windowless if windowless.exists() else python)),
            arguments=escape(subprocess.list2cmdline(arguments)),
        ).encode("utf-16")

    def start_commands(self) -> list[Command]:
        return [_schtasks("/create", "/xml", str(self.path), "/f"), _schtasks("/run")]

    def stop_commands(self) -> list[Command]:
        return [_schtasks("/end"), _schtasks("/delete", "/f")]

    def is_active(self) -> bool:
        # schtasks would report the state only in the user's language.
        state = run_command(["powershell", "-NoProfile", f"(Get-ScheduledTask {_NAME}).State"])
        return state.stdout.strip() == "Running"

    def is_loaded(self) -> bool:
        return not run_command(_schtasks("/query")).returncode


def _schtasks(verb: str, *words: str) -> Command:
    return ["schtasks", verb, "/tn", _NAME, *words]

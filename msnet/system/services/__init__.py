"""Starting the node with the machine, through the system's service manager."""

import sys

from msnet.system.services.common import SystemServiceManager


def manager() -> SystemServiceManager:
    if sys.platform == "win32":
        from msnet.system.services.scheduler import WindowsTaskServiceManager as NativeManager
    elif sys.platform == "darwin":
        from msnet.system.services.launchd import LaunchdServiceManager as NativeManager
    else:
        from msnet.system.services.systemd import SystemdServiceManager as NativeManager
    return NativeManager()

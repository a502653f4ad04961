"""Starting the node with the machine, through the system's service manager."""

import sys

from msnet.system.services.common import ServiceManager


def manager() -> ServiceManager:
    if sys.platform == "win32":
        from msnet.system.services.scheduler import TaskScheduler as NativeManager
    elif sys.platform == "darwin":
        from msnet.system.services.launchd import Launchd as NativeManager
    else:
        from msnet.system.services.systemd import Systemd as NativeManager
    return NativeManager()

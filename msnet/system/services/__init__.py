"""Starting the node with the machine, by the system's own manager of services."""

import sys

from msnet.system.services.common import ServiceManager


def manager() -> ServiceManager:
    if sys.platform == "win32":
        from msnet.system.services.scheduler import TaskScheduler as SystemsOwn
    elif sys.platform == "darwin":
        from msnet.system.services.launchd import Launchd as SystemsOwn
    else:
        from msnet.system.services.systemd import Systemd as SystemsOwn
    return SystemsOwn()

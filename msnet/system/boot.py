"""Tells whether the machine was restarted since a node last ran, and not only the node."""

import contextlib
import sys
from pathlib import Path

from msnet_netdriver.clock import elapsed, time_of_day
from msnet_protocol.units import SECOND

_FILE_NAME = "boot"
_ROUNDING = 600 * SECOND  # more than the time of day is corrected by


def has_rebooted(folder: Path) -> bool:
    """Compare this boot with the one noted in a node's folder, and note this one."""
    path, is_other = folder / _FILE_NAME, False
    with contextlib.suppress(OSError):
        line = b"msnet-boot-1 %b\n" % _boot_id()
        is_other = path.exists() and path.read_bytes() != line
        if is_other or not path.exists():
            path.write_bytes(line)
    return is_other


def _boot_id() -> bytes:
    if sys.platform == "linux":
        return Path("/proc/sys/kernel/random/boot_id").read_bytes().strip()
    return b"%d" % ((time_of_day() - elapsed()) // _ROUNDING)

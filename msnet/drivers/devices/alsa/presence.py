"""Checks that the sequencer can be opened. ALSA's library would only print that it cannot."""

import errno
import os
from pathlib import Path

from msnet.drivers.device import DeviceError
from msnet.system import devices

SEQUENCER = Path("/dev/snd/seq")


def exists() -> bool:
    return os.path.lexists(SEQUENCER) or _is_hidden()


def check() -> None:
    try:
        os.close(devices.open_without_waiting(SEQUENCER))
    except OSError as error:
        raise explain(error.errno or 0) from None


def explain(number: int) -> DeviceError:
    if number in (errno.EACCES, errno.EPERM):
        return DeviceError(
            f"this user has no permission to open {SEQUENCER}",
            "Run `sudo usermod -aG audio $USER`, log in again, and restart the node.",
        )
    if number in (errno.ENOENT, errno.ENODEV, errno.ENXIO):
        return DeviceError(
            f"there is no ALSA sequencer ({SEQUENCER})", "Run `sudo modprobe snd-seq`."
        )
    if number == errno.ENOMEM:
        return DeviceError(
            "ALSA has as many clients as it takes",
            "End one of the programs that `aconnect -l` shows.",
        )
    return DeviceError(f"{SEQUENCER} does not open ({os.strerror(number)})", "See `sudo dmesg`.")


def _is_hidden() -> bool:
    return SEQUENCER.parent.exists() and not os.access(SEQUENCER.parent, os.X_OK)

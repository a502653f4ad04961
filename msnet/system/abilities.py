"""What this operating system supports, and advice for users that depends on it."""

import sys
from typing import Any

from msnet.errors import MsnetError

NAME = {"linux": "Linux", "darwin": "macOS", "win32": "Windows"}.get(sys.platform, sys.platform)
HAS_ALSA = HAS_NAMESPACES = HAS_RAW_ETHERNET = NAME == "Linux"
CAN_WATCH_FILES = NAME != "Windows"  # pipes and devices, in the event loop
HAS_VIRTUAL_PORTS = NAME != "Windows"

FIREWALL_ADVICE = {
    "macOS": "In System Settings, Privacy & Security, Local Network, allow the program that "
    "started the node, such as Terminal or Python. Then restart the node.",
    "Windows": "Allow Python in Windows Defender Firewall, and mark this network as private.",
}.get(NAME, "")
LATENCY_ADVICE = (
    "Allow real-time priority (`ulimit -r 10`), lift any CPU quota"
    if NAME == "Linux"
    else "Switch off power saving"
)


def require(is_supported: bool, what: str, remedy: str) -> None:
    if not is_supported:
        raise MsnetError(f"{what} does not run on {NAME}. {remedy}")


def load_winmm() -> Any:
    """Load Windows' MIDI library."""
    if sys.platform != "win32":
        raise OSError("winmm is a part of Windows")
    import ctypes

    return ctypes.WinDLL("winmm")

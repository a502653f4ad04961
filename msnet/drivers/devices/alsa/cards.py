"""A sound card's USB identity and buffer levels, from /sys and /proc."""

import re
from pathlib import Path
from typing import NamedTuple

from msnet.drivers.device import PortDirection

_PORTS_PER_DEVICE = 32  # the sequencer numbers a card's ports by raw device


class SoundCardIdentity(NamedTuple):
    serial: str = ""
    socket: str = ""


def identity_of(card: int) -> SoundCardIdentity:
    """Return a card's serial number and USB socket, named by controller as bus numbers change."""
    device = Path(f"/sys/class/sound/card{card}/device").resolve()
    for usb in (device, *device.parents):
        if socket := _read(usb / "devpath"):
            hub = next((p for p in usb.parents if re.fullmatch(r"usb\d+", p.name)), usb)
            return SoundCardIdentity(_read(usb / "serial"), f"{hub.parent.name}/{socket}")
    return SoundCardIdentity()


class RawMidiPort:
    """The raw MIDI port behind a port of the sequencer."""

    def __init__(self, card: int, port: int) -> None:
        device, self._number = divmod(port, _PORTS_PER_DEVICE)
        self._path = Path(f"/proc/asound/card{card}/midi{device}")

    def is_buffered(self) -> bool:
        """Return whether its buffer is visible. Containers often hide it; virmidi's is not ours."""
        return bool(self._status(PortDirection.OUT)) and not _read(self._path).startswith(
            "Virtual Raw MIDI"
        )

    def unsent(self) -> int:
        status = self._status(PortDirection.OUT)
        return status.get("Buffer size", 0) - status.get("Avail", 0)

    def holder(self, direction: PortDirection) -> str:
        """Return the name and pid of the program that has it open, or "" if unknown."""
        pid = self._status(direction).get("Owner PID")
        name = _read(Path(f"/proc/{pid}/comm")) if pid else ""
        return name and f"{name}, pid {pid}"

    def _status(self, direction: PortDirection) -> dict[str, int]:
        heading = f"{'Input' if direction is PortDirection.IN else 'Output'} {self._number}"
        found = re.search(rf"^{heading}\n((?: .*\n?)*)", _read(self._path), re.MULTILINE)
        pairs = re.findall(r"^ +(.*?) *: (\d+)$", found[1] if found else "", re.MULTILINE)
        return {key: int(value) for key, value in pairs}


def _read(path: Path) -> str:
    try:
        return path.read_bytes().decode(errors="replace").strip()
    except OSError:
        return ""

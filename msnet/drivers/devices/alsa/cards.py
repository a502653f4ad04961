"""What Linux says of a sound card beside the sequencer: who it is, and how full its buffers are."""

import re
from pathlib import Path
from typing import NamedTuple

from msnet.drivers.device import Direction

_PORTS_OF_A_DEVICE = 32  # the sequencer numbers a card's ports by raw device


class CardIdentity(NamedTuple):
    serial: str = ""
    socket: str = ""


def identity_of(card: int) -> CardIdentity:
    """A USB socket is named by its controller, since the numbers of buses change at each boot."""
    device = Path(f"/sys/class/sound/card{card}/device").resolve()
    for usb in (device, *device.parents):
        if socket := _read(usb / "devpath"):
            hub = next((p for p in usb.parents if re.fullmatch(r"usb\d+", p.name)), usb)
            return CardIdentity(_read(usb / "serial"), f"{hub.parent.name}/{socket}")
    return CardIdentity()


class RawMidiPort:
    """The raw MIDI port behind a port of the sequencer."""

    def __init__(self, card: int, port: int) -> None:
        device, self._number = divmod(port, _PORTS_OF_A_DEVICE)
        self._path = Path(f"/proc/asound/card{card}/midi{device}")

    def is_buffered(self) -> bool:
        """Whether its buffer can be seen. Containers often hide it, and virmidi's is not ours."""
        return bool(self._facts(Direction.OUT)) and not _read(self._path).startswith(
            "Virtual Raw MIDI"
        )

    def unsent(self) -> int:
        facts = self._facts(Direction.OUT)
        return facts.get("Buffer size", 0) - facts.get("Avail", 0)

    def holder(self, way: Direction) -> str:
        """The program that has it open; empty if that cannot be told."""
        pid = self._facts(way).get("Owner PID")
        name = _read(Path(f"/proc/{pid}/comm")) if pid else ""
        return name and f"{name}, pid {pid}"

    def _facts(self, way: Direction) -> dict[str, int]:
        heading = f"{'Input' if way is Direction.IN else 'Output'} {self._number}"
        found = re.search(rf"^{heading}\n((?: .*\n?)*)", _read(self._path), re.MULTILINE)
        pairs = re.findall(r"^ +(.*?) *: (\d+)$", found[1] if found else "", re.MULTILINE)
        return {key: int(value) for key, value in pairs}


def _read(path: Path) -> str:
    try:
        return path.read_bytes().decode(errors="replace").strip()
    except OSError:
        return ""

"""The ipMIDI bridge: one client for one cable."""

from typing import Annotated, Any

import msgspec

from msnet.drivers.manager import DriverManager
from msnet_netdriver.ipmidi import CABLES, MAX_DATAGRAM, IpMidiCable
from msnet_protocol.midi.event import Event


class IpMidiBridge:
    class Options(msgspec.Struct):
        number: Annotated[int, msgspec.Meta(ge=1, le=CABLES)] = 1

    def __init__(self, manager: DriverManager, name: str, options: Options) -> None:
        self._manager, self._name, self._number = manager, name, options.number

    async def start(self) -> None:
        wanted = self._manager.config.interface
        self._cable = IpMidiCable(self._number, wanted, lambda raw: self._slot.emit(Event(raw)))
        try:
            self._slot = self._manager.plug(
                self._name,
                "bridge",
                lambda event: self._cable.send(event.raw),
                max_event_bytes=MAX_DATAGRAM,
            )
        except BaseException:
            self._cable.close()
            raise

    async def close(self) -> None:
        self._slot.close()
        self._cable.close()

    def describe(self) -> dict[str, Any]:
        return {"kind": "ipmidi", "number": self._number}

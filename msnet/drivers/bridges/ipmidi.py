"""The ipMIDI bridge: one client for one ipMIDI port."""

from typing import Annotated

import msgspec

from msnet.control.replies import BridgeStats
from msnet.drivers.bridges.admission import BridgeAdmission, Networks
from msnet.drivers.device import DeviceTraits
from msnet.drivers.manager import DriverManager
from msnet_netdriver.ipmidi import CABLES, MAX_DATAGRAM, IpMidiPort
from msnet_protocol.midi.event import Event


class IpMidiBridge:
    class Options(msgspec.Struct):
        number: Annotated[int, msgspec.Meta(ge=1, le=CABLES)] = 1
        allow: Networks = []

    def __init__(self, manager: DriverManager, name: str, options: Options) -> None:
        self._manager, self._name, self._number = manager, name, options.number
        self._allow = options.allow
        self.admission = BridgeAdmission(
            name, manager.store, manager.router.timeline.now, options.allow, has_names=False
        )

    async def start(self) -> None:
        wanted = self._manager.config.interface
        self._port = IpMidiPort(
            self._number, wanted, self._admits, lambda raw: self._slot.emit(Event(raw))
        )
        try:
            self._slot = self._manager.plug(
                self._name,
                "bridge",
                lambda event: self._port.send(event.raw),
                DeviceTraits(max_event_bytes=MAX_DATAGRAM),
            )
        except BaseException:
            self._port.close()
            raise
        self.admission.start()

    async def close(self) -> None:
        self._slot.close()
        self._port.close()

    def describe(self) -> BridgeStats:
        turned_away = self.admission.turned_away
        return BridgeStats(
            "ipmidi",
            number=self._number,
            problem=next(iter(turned_away), None),
            allow=self._allow or None,
            turned_away=turned_away,
            admitted=self.admission.admitted,
            open_s=self.admission.seconds_open,
        )

    def dismiss_unadmitted(self) -> None:
        """It cannot tell whose notes are held, so all are released."""
        self._slot.lose_input()

    def _admits(self, host: str) -> bool:
        """With --allow, other senders on the shared port are expected, and are not listed."""
        if not (why := self.admission.objection_to(host, "")):
            self.admission.note_joined(host, "")
        elif not self._allow:
            self.admission.note_turned_away(host, why)
        return not why

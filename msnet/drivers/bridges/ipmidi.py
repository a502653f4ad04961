"""The ipMIDI bridge: one client for one ipMIDI port."""

from typing import Annotated

import msgspec

from msnet.drivers import DeviceTraits, option
from msnet.drivers.bridge import AllowOption, Bridge, BridgeAdmission, BridgeStats
from msnet_netdriver.ipmidi import CABLES, MAX_DATAGRAM, IpMidiPort
from msnet_protocol.midi.event import Event


class IpMidiBridge(Bridge):
    """An ipMIDI port, for mixing desks and QmidiNet."""

    class Options(msgspec.Struct):
        number: Annotated[int, option("The ipMIDI port.", ge=1, le=CABLES)] = 1
        allow: AllowOption = []

    async def start(self) -> None:
        self.admission = BridgeAdmission(self.node, self.name, self.options.allow, has_names=False)
        self._port = IpMidiPort(
            self.options.number, self.node.interfaces, self._admits,
            lambda raw: self._client.emit(Event(raw)),
        )  # fmt: skip
        try:
            self._client = self.node.add_client(
                self.name,
                lambda event: self._port.send(event.raw),
                DeviceTraits(max_event_bytes=MAX_DATAGRAM),
            )
        except BaseException:
            self._port.close()
            raise
        self.admission.start()

    async def close(self) -> None:
        self._client.close()
        self._port.close()

    def describe(self) -> BridgeStats:
        turned_away = self.admission.turned_away
        return BridgeStats(
            "ipmidi",
            number=self.options.number,
            problem=next(iter(turned_away), None),
            allow=self.options.allow or None,
            turned_away=turned_away,
            admitted=self.admission.admitted,
            open_s=self.admission.seconds_open,
        )

    def dismiss_unadmitted(self) -> None:
        """Release all held notes, since ipMIDI does not tell whose they are."""
        self._client.lose_input()

    def _admits(self, host: str) -> bool:
        # With --allow, other senders on the shared port are expected, and are not listed.
        if not (why := self.admission.refusal_reason(host, "")):
            self.admission.record_joined(host, "")
        elif not self.options.allow:
            self.admission.record_turned_away(host, why)
        return not why

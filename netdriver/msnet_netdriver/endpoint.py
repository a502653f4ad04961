"""Drives one protocol machine with a transport and a single timer."""

from collections.abc import Callable
from random import Random
from typing import Any

from msnet_netdriver.timer import ClockAndTimerFactory
from msnet_netdriver.transport import PacketTransport
from msnet_protocol.lan.host import HostProtocolOutput, HostProtocolStateMachine
from msnet_protocol.lan.notices import Notice
from msnet_protocol.lan.settings import HostProtocolSettings


class HostProtocolRunner:
    def __init__(
        self,
        settings: HostProtocolSettings,
        transport: PacketTransport,
        clock: ClockAndTimerFactory,
        random: Random,
        on_notices: Callable[[list[Notice]], None],
    ) -> None:
        self.host = HostProtocolStateMachine(
            settings, random, clock.now(), transport.show, transport.network_of
        )
        self.transport = transport
        self._now = clock.now
        self._on_notices = on_notices
        self._timer = clock.open_timer(self.poll)
        try:
            transport.start(self._receive, self._announce)
        except BaseException:
            self._timer.close()
            raise

    def wake(self) -> None:
        """Reset the timer. Call it after anything that brings the machine's deadline forward."""
        self._timer.set(self.host.deadline)

    def poll(self) -> None:
        """Do the work that is due. Call it instead of `wake` where some is likely to be."""
        try:
            self._flush_output(self.host.poll(self._now()))
        finally:
            self._timer.set(self.host.deadline)

    def change_studio(self, studio: str, key: bytes | None) -> None:
        self._flush_output(self.host.change_studio(studio, key, self._now()))
        self.wake()

    def close(self) -> None:
        self._timer.close()
        self._flush_output(self.host.leave(self._now()))
        self.transport.close()

    def _announce(self) -> None:
        self.host.announce()
        self.wake()

    def _receive(self, datagram: bytes, address: Any) -> None:
        self.host.receive(datagram, address, self._now())
        self.poll()

    def _flush_output(self, output: HostProtocolOutput) -> None:
        for datagram, address in output.datagrams:
            self.transport.send(datagram, address)
        if output.notices:
            self._on_notices(output.notices)

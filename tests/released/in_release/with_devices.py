"""The released `msnet`, on a make-believe MIDI system that has two identical keyboards."""

from unittest.mock import Mock

from msnet.drivers.midi_system import SystemPort

from msnet.cli import main
from msnet.drivers import system


class Twins:
    name, max_event_bytes = "make-believe", None
    attach = make_virtual = Mock()

    @classmethod
    async def open(cls, manager):
        return cls()

    async def scan(self):
        return [SystemPort(f"Keys {number}:0", "Keys", True, True, True) for number in (20, 24)]

    def describe(self):
        return {}

    async def close(self):
        pass


system._open_system = Twins.open
main()

"""RtMidi's two bindings, made alike.

python-rtmidi has no wheel after Python 3.12, and on Windows too few buffers for a long dump.
"""

import asyncio
import contextlib
import gc
import importlib
import importlib.util
import os
import time
from collections.abc import Callable
from typing import Any

from msnet.drivers.device import DeviceError, Direction
from msnet.system import abilities

OnMessage = Callable[[bytes], object]

_APIS = {"": 0, "core": 1, "alsa": 2, "winmm": 4}  # RtMidi's own numbers
_QUIET_SECONDS = 0.05
_SYSEX_BUFFERS = 8192, 16  # their size and count, on Windows


class PythonRtMidi:
    module_name = "rtmidi"

    def __init__(self) -> None:
        self._module = importlib.import_module(self.module_name)

    def new_port(self, way: Direction, api: str, client_name: str) -> Any:
        port_class = self._module.MidiIn if way is Direction.IN else self._module.MidiOut
        return port_class(self._api(_APIS[api]), client_name)

    def api_of(self, port: Any) -> str:
        return {number: name for name, number in _APIS.items()}.get(int(port.get_current_api()), "")

    def port_names(self, port: Any) -> list[str]:
        return list(port.get_ports(encoding="utf-8"))

    def listen(self, port: Any, on_message: OnMessage) -> None:
        port.set_callback(lambda said, _: on_message(bytes(said[0])))

    def hush(self, port: Any) -> object:
        """No more is heard of it. Returns what must be kept until the port is deleted."""
        # rtmidi's thread may be waiting for the GIL, with a bare pointer to the callback, which
        # cancelling would free. Only the collector can give us a reference to keep it alive by.
        in_use = gc.get_referents(port)
        port.cancel_callback()
        return in_use

    async def part_from(self, ports: list[Any]) -> None:
        """Before they are closed."""

    def _api(self, number: int) -> object:
        return number


class SupriyaMidi(PythonRtMidi):
    module_name = "supriya_midi"

    def __init__(self) -> None:
        super().__init__()
        self._hushed: set[Any] = set()

    def new_port(self, way: Direction, api: str, client_name: str) -> Any:
        port = super().new_port(way, api, client_name)
        if way is Direction.IN and self.api_of(port) == "winmm":
            port.set_buffer_size(*_SYSEX_BUFFERS)
        return port

    def port_names(self, port: Any) -> list[str]:
        names = []
        for number in range(port.get_port_count()):
            try:
                names.append(port.get_port_name(number))
            except UnicodeDecodeError as error:
                names.append(error.object.decode(errors="replace"))
        return names

    def listen(self, port: Any, on_message: OnMessage) -> None:
        with contextlib.suppress(KeyError):
            self._hushed.remove(port)  # its callback is still in place
            return
        port.set_callback(
            lambda said, *_: self._cancel(port) if port in self._hushed else on_message(bytes(said))
        )

    def hush(self, port: Any) -> object:
        """Cancelling frees what a thread that waits for the GIL is about to use, beyond our reach.
        So a busy port cancels in its own thread, and we cancel only one that has been quiet."""
        self._hushed.add(port)
        return None

    async def part_from(self, ports: list[Any]) -> None:
        if self._hushed.intersection(ports):
            await asyncio.sleep(_QUIET_SECONDS)
            for port in ports:
                time.sleep(0.0002)  # hands the GIL to a thread that waits
                self._cancel(port)

    def _cancel(self, port: Any) -> None:
        with contextlib.suppress(KeyError):
            self._hushed.remove(port)
            port.cancel_callback()

    def _api(self, number: int) -> object:
        return self._module.RtMidiAPI(number)


def load() -> PythonRtMidi:
    """MSNET_RTMIDI names the module, where both are installed."""
    has_first = importlib.util.find_spec(PythonRtMidi.module_name)
    usual = PythonRtMidi if has_first and abilities.NAME != "Windows" else SupriyaMidi
    is_second = os.environ.get("MSNET_RTMIDI", usual.module_name) == SupriyaMidi.module_name
    binding = SupriyaMidi if is_second else PythonRtMidi
    try:
        return binding()
    except ImportError as error:
        remedy = "Install libasound2." if "asound" in str(error) else "Install msnet again."
        raise DeviceError(f"{binding.module_name} does not load ({error})", remedy) from None

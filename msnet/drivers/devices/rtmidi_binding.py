"""One interface to RtMidi's two Python bindings.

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

from msnet.drivers.device import DeviceError, PortDirection
from msnet.system import abilities

OnMessage = Callable[[bytes], object]

_APIS = {"": 0, "core": 1, "alsa": 2, "winmm": 4}  # RtMidi's own numbers
_QUIET_SECONDS = 0.05
_SYSEX_BUFFERS = 8192, 16  # their size and count, on Windows


class PythonRtMidiAdapter:
    module_name = "rtmidi"

    def __init__(self) -> None:
        self._module = importlib.import_module(self.module_name)

    def new_port(self, direction: PortDirection, api: str, client_name: str) -> Any:
        port_class = self._module.MidiIn if direction is PortDirection.IN else self._module.MidiOut
        return port_class(self._api(_APIS[api]), client_name)

    def api_of(self, port: Any) -> str:
        return {number: name for name, number in _APIS.items()}.get(int(port.get_current_api()), "")

    def port_names(self, port: Any) -> list[str]:
        return list(port.get_ports(encoding="utf-8"))

    def listen(self, port: Any, on_message: OnMessage) -> None:
        port.set_callback(lambda data, _: on_message(bytes(data[0])))

    def mute(self, port: Any) -> object:
        """Stop a port's callback. Return what must be kept alive until the port is deleted."""
        # rtmidi's thread may be waiting for the GIL, with a bare pointer to the callback, which
        # cancelling would free. Only the collector can give us a reference to keep it alive by.
        in_use = gc.get_referents(port)
        port.cancel_callback()
        return in_use

    async def cancel_callbacks(self, ports: list[Any]) -> None:
        """Cancel the callbacks that `mute` left in place, before the ports are closed."""

    def _api(self, number: int) -> object:
        return number


class SupriyaMidiAdapter(PythonRtMidiAdapter):
    module_name = "supriya_midi"

    def __init__(self) -> None:
        super().__init__()
        self._muted: set[Any] = set()

    def new_port(self, direction: PortDirection, api: str, client_name: str) -> Any:
        port = super().new_port(direction, api, client_name)
        if direction is PortDirection.IN and self.api_of(port) == "winmm":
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
            self._muted.remove(port)  # its callback is still in place
            return
        port.set_callback(
            lambda data, *_: self._cancel(port) if port in self._muted else on_message(bytes(data))
        )

    def mute(self, port: Any) -> object:
        # Cancelling frees what a thread that waits for the GIL is about to use, beyond our reach.
        # So a busy port cancels in its own thread, and we cancel only one that has been quiet.
        self._muted.add(port)
        return None

    async def cancel_callbacks(self, ports: list[Any]) -> None:
        if self._muted.intersection(ports):
            await asyncio.sleep(_QUIET_SECONDS)
            for port in ports:
                time.sleep(0.0002)  # hands the GIL to a thread that waits
                self._cancel(port)

    def _cancel(self, port: Any) -> None:
        with contextlib.suppress(KeyError):
            self._muted.remove(port)
            port.cancel_callback()

    def _api(self, number: int) -> object:
        return self._module.RtMidiAPI(number)


def load() -> PythonRtMidiAdapter:
    """Load this platform's binding. MSNET_RTMIDI names the module, where both are installed."""
    has_python_rtmidi = importlib.util.find_spec(PythonRtMidiAdapter.module_name)
    default = (
        PythonRtMidiAdapter
        if has_python_rtmidi and abilities.NAME != "Windows"
        else SupriyaMidiAdapter
    )
    is_supriya = (
        os.environ.get("MSNET_RTMIDI", default.module_name) == SupriyaMidiAdapter.module_name
    )
    binding = SupriyaMidiAdapter if is_supriya else PythonRtMidiAdapter
    try:
        return binding()
    except ImportError as error:
        remedy = "Install libasound2." if "asound" in str(error) else "Install msnet again."
        raise DeviceError(f"{binding.module_name} does not load ({error})", remedy) from None

"""A running component: joins it to its kernel client, and speaks MAG for it."""

import contextlib
import logging
from collections.abc import Callable
from pathlib import Path
from typing import Any

import msgspec

from msnet.components.component import Component
from msnet.errors import MsnetError
from msnet.kernel.kernel import Kernel
from msnet_protocol import mag
from msnet_protocol.midi.event import Event

log = logging.getLogger(__name__)


class Instance:
    def __init__(
        self,
        kernel: Kernel,
        path: str,
        name: str,
        kind: type[Component],
        state: dict[str, Any],
        folder: Path,
        identifier: bytes,
        on_change: Callable[[], None] = lambda: None,
    ) -> None:
        state = kind._checked(state, folder)
        self.name = name
        self.identifier = identifier
        self._folder = folder
        self._signature = kind.signature.encode()
        self._on_change = on_change
        self.client = kernel.open(
            path, "component", self._receive, component=name, signature=kind.signature
        )
        try:
            self.component = kind(self.client, folder)
            vars(self.component).update(state)
            self.component.start()
        except BaseException:
            self.client.close()
            raise

    def set(self, values: dict[str, Any], announce: bool = True) -> None:
        """All of the values or none. Only a real change is announced, so followers cannot loop."""
        component, old = self.component, self.component._state()
        changes = {k: v for k, v in component._checked(values, self._folder).items() if v != old[k]}
        vars(component).update(changes)
        numbers = list(component._settings())
        for key, value in changes.items():
            component.changed(key)
            if announce and key in numbers:
                text = ("off", "on")[value] if isinstance(value, bool) else str(value)
                self._say(mag.Kind.SET, text.encode(), numbers.index(key))
        self._on_change()

    def stop(self) -> None:
        if self.client.is_open:
            try:
                self.component.stop()
            finally:
                self.client.close()
                self._on_change()

    def _receive(self, event: Event) -> None:
        if not event.raw.startswith(mag.PREFIX):
            self.component.receive(event)
        elif message := mag.decode(event.raw):  # and never passed on
            try:
                self._obey(message)
            except (MsnetError, msgspec.DecodeError, UnicodeError, RecursionError) as error:
                log.warning("%s refused a message: %s", self.client.address, error)

    def _obey(self, message: mag.Message) -> None:
        is_ours = message.signature == self._signature
        match message.kind:
            case mag.Kind.DUMP_REQUEST:
                self._say(mag.Kind.DUMP, msgspec.json.encode(self.component._state()))
            case mag.Kind.DESCRIBE_REQUEST:
                self._say(mag.Kind.DESCRIPTION, self.component._description() or b"")
            case mag.Kind.QUIT_REQUEST:
                self.stop()
            case mag.Kind.DUMP if is_ours:
                # Unannounced, or restoring one of a chain would overwrite the next.
                self.set(msgspec.json.decode(message.data, type=dict[str, Any]), announce=False)
            case mag.Kind.SET if is_ours:
                with contextlib.suppress(IndexError):  # a setting of a later release
                    self.set(
                        {list(self.component._settings())[message.setting]: message.data.decode()}
                    )

    def _say(self, kind: mag.Kind, data: bytes, setting: int = 0) -> None:
        self.client.send(
            Event(mag.Message(kind, self.identifier, self._signature, setting, data).encode())
        )

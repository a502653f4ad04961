"""A running component: its kernel client, its scene settings and its MAG replies."""

import contextlib
import copy
import logging
from collections.abc import Callable
from pathlib import Path
from weakref import WeakKeyDictionary

import msgspec
from cachetools import FIFOCache

from msnet.components.component import Component
from msnet.errors import MsnetError, printable
from msnet.kernel.epochs import RouteEpoch
from msnet.loops.trace import current_trace
from msnet.model.directory import DeviceProblem, Endpoint
from msnet.model.tables import Table, Value, format_value
from msnet.routing.router import RouteManager
from msnet_protocol import mag
from msnet_protocol.midi.event import Event

_MAX_SOURCE_NAMES = 1024
_MAX_ERROR_LENGTH = 100

log = logging.getLogger(__name__)


class RunningComponent:
    def __init__(
        self,
        router: RouteManager,
        path: str,
        name: str,
        kind: type[Component],
        state: Table,
        folder: Path,
        identifier: bytes,
        on_change: Callable[["RunningComponent"], None] = lambda instance: None,
        is_put_back: bool = False,
    ) -> None:
        state = kind._checked(kind._stopped(state) if is_put_back else state, folder)
        self.name = name
        self.identifier = identifier
        self.scene_problem = ""  # why it could not take the current scene's settings
        self._folder = folder
        self._router = router
        self._graph = router.graph
        self._signature = kind.signature.encode()
        self._on_change = on_change
        self._set_at: dict[str, int] = {}  # when each setting's value was chosen, here or upstream
        self._epochs = router.kernel.context.epochs
        self._source_names = FIFOCache[Endpoint, str](_MAX_SOURCE_NAMES)
        self._epoch = self._epochs.current
        self._by_epoch = WeakKeyDictionary[RouteEpoch, Component]()
        self.client = router.open(
            path,
            "component",
            self._receive,
            component=name,
            signature=kind.signature,
            looks_ahead=bool(kind._look_ahead),
        )
        self.client.routes.look_ahead = kind._look_ahead
        try:
            self.component = kind(self.client, folder)
            self.component._network_delay = router.graph.network_delay
            self.component._is_on_loopback = router.is_on_loopback
            self.component._is_put_back = is_put_back
            self.component._report_own_change = lambda: on_change(self)
            self.component._source_address = self._source_address
            vars(self.component).update(state)
            self.component.start()
            self.client.input.on_source_gone = self.component._handle_source_gone
            self.client.input.on_failure = self._handle_failure
        except BaseException:
            self.client.close()
            raise

    def check(self, values: Table) -> Table:
        return self.component._checked(values, self._folder)

    def set(self, values: Table, announce: bool = True) -> None:
        """Set all of the values or none. Only a real change is announced."""
        self.follow_scene()
        component, old, values = self.component, self.component._state(), self.check(values)
        changes = {key: value for key, value in values.items() if value != old[key]}
        changes |= component._transient(values)  # a position locates even if unchanged
        self._set_at |= dict.fromkeys(values, self.client.timeline.now())
        vars(component).update(changes)
        numbers = list(component._settings())
        if self.client.member.input_trouble:
            self._router.update_entry(self.client, input_trouble=None)
        self._notify(component, changes)
        for key, value in changes.items():
            if announce and key in numbers:
                self._send_mag(
                    mag.ComponentSysExKind.SET, format_value(value).encode(), numbers.index(key)
                )
        self._on_change(self)

    def scene_settings(self) -> dict[str, Value]:
        """Return the settings that a scene stores. `running` is not among them."""
        settings = self.component._settings()
        values = {key: getattr(self.component, key) for key in settings}
        return {key: value for key, value in values.items() if settings[key].is_for_scene(value)}

    def follow_scene(self) -> None:
        if self._epoch is not self._epochs.current:
            if self.component._keeps_old_scene_settings:
                self._by_epoch[self._epoch] = copy.copy(self.component)
            earlier, self._epoch = self._epoch, self._epochs.current
            settings = self._epoch.settings(self.client.address, self.name, earlier)
            if settings is not None:
                self.scene_problem = ""
                self._apply_settings(self.component, settings)

    def silence(self) -> None:
        self.client.input.silence()
        self.component._silence()

    def stop(self) -> None:
        if self.client.is_open:
            try:
                self.component.stop()
            finally:
                self.client.close()
                self._on_change(self)

    def _notify(self, component: Component, changes: Table) -> None:
        try:
            component._settings_changed(changes)
        except MsnetError:
            raise
        except Exception as error:  # another package's code may fail in any way
            self.client.input.handle_failure(error)
            raise MsnetError(str(self._trouble_of(error))) from None

    def _handle_failure(self, error: Exception) -> None:
        """Report the failure, and release all it holds, since it may have failed on a release."""
        self.client.call_soon(self.client.cut)
        if not self.client.member.input_trouble:
            with contextlib.suppress(MsnetError):  # the directory is full
                self._router.update_entry(self.client, input_trouble=self._trouble_of(error))

    def _trouble_of(self, error: Exception) -> DeviceProblem:
        what = printable(repr(error)[:_MAX_ERROR_LENGTH])
        return DeviceProblem(
            f"the component {self.client.address} failed with {what}",
            "Its notes were released. Stop it and start it again, and tell its author.",
            is_partial=True,
        )

    def _source_address(self) -> str:
        host, client_id = self.client.input.last_source
        member = self._graph.member_by_id(host, client_id)
        if member:  # its releases may come after it has gone
            self._source_names[host, client_id] = f"{host}:{member.path}"
        return self._source_names.get((host, client_id), host)

    def _for_event_epoch(self) -> Component:
        """Return the component with the settings of the epoch of the event being delivered."""
        self.follow_scene()
        epoch = self._epochs.of(self.client.timeline.event_context)
        if epoch is self._epoch or not self.component._keeps_old_scene_settings:
            return self.component
        if epoch not in self._by_epoch:
            self._by_epoch[epoch] = copy.copy(self.component)
            settings = epoch.settings(self.client.address, self.name, self._epoch)
            self._apply_settings(self._by_epoch[epoch], settings or {})
        return self._by_epoch[epoch]

    def _apply_settings(self, component: Component, settings: Table) -> None:
        if not (wanted := {k: v for k, v in settings.items() if v != getattr(component, k, None)}):
            return
        try:
            checked = self.check({**wanted})
            changes = {k: v for k, v in checked.items() if v != getattr(component, k)}
            changes = component._scene_changes(changes)
            vars(component).update(changes)
            self._notify(component, changes)
        except MsnetError as error:
            self.scene_problem = f"{self.client.address} stays as it was: {error}"
            log.warning("%s", self.scene_problem)

    def _receive(self, event: Event) -> None:
        if not event.raw.startswith(mag.PREFIX):
            (self._for_event_epoch() if self._epochs.have_begun else self.component).receive(event)
        elif message := mag.decode(event.raw):  # and never passed on
            try:
                self._handle_mag(message)
            except (MsnetError, msgspec.DecodeError, UnicodeError, RecursionError) as error:
                log.warning("%s refused a message: %s", self.client.address, error)

    def _handle_mag(self, message: mag.ComponentSysExMessage) -> None:
        is_ours = message.signature == self._signature
        match message.kind:
            case mag.ComponentSysExKind.DUMP_REQUEST:
                self._send_mag(
                    mag.ComponentSysExKind.DUMP, msgspec.json.encode(self.component._dump())
                )
            case mag.ComponentSysExKind.DESCRIBE_REQUEST:
                self._send_mag(
                    mag.ComponentSysExKind.DESCRIPTION, self.component._description() or b""
                )
            case mag.ComponentSysExKind.QUIT_REQUEST:
                self.stop()
            case mag.ComponentSysExKind.DUMP if is_ours:
                # Unannounced, or restoring one of a chain would overwrite the next.
                state = self.check(msgspec.json.decode(message.data, type=Table))
                self.set(self.component._restored(state, is_new=False), announce=False)
            case mag.ComponentSysExKind.SET if is_ours:
                with contextlib.suppress(IndexError):  # a setting of a later release
                    key = list(self.component._settings())[message.setting]
                    self._handle_set(key, message.data.decode())

    def _handle_set(self, key: str, value: str) -> None:
        """Apply a SET. Among linked components the latest choice wins, and none loops back."""
        if not (trace := current_trace(self.client.timeline)):
            self.set({key: value})
        elif self.client.address not in trace.lap and trace.started_at >= self._set_at.get(key, 0):
            self.set({key: value})
            self._set_at[key] = trace.started_at

    def _send_mag(self, kind: mag.ComponentSysExKind, data: bytes, setting: int = 0) -> None:
        self.client.send(
            Event(
                mag.ComponentSysExMessage(
                    kind, self.identifier, self._signature, setting, data
                ).encode()
            )
        )

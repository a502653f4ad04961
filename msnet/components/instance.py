"""A running component: joins it to its kernel client, and speaks MAG for it."""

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
from msnet.model.directory import Endpoint, Trouble
from msnet.model.tables import Table, Value, spelt_out
from msnet.routing.router import Router
from msnet_protocol import mag
from msnet_protocol.midi.event import Event

_MAX_NAMES = 1024
_LONGEST_ERROR = 100

log = logging.getLogger(__name__)


class RunningComponent:
    def __init__(
        self,
        router: Router,
        path: str,
        name: str,
        kind: type[Component],
        state: Table,
        folder: Path,
        identifier: bytes,
        on_change: Callable[["RunningComponent"], None] = lambda instance: None,
    ) -> None:
        state = kind._checked(state, folder)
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
        self._names = FIFOCache[Endpoint, str](_MAX_NAMES)
        self._epoch = self._epochs.current
        self._as_it_was = WeakKeyDictionary[RouteEpoch, Component]()
        self.client = router.open(
            path, "component", self._receive, component=name, signature=kind.signature
        )
        try:
            self.component = kind(self.client, folder)
            self.component._network_delay = router.graph.network_delay
            self.component._note_changed = lambda: on_change(self)
            self.component._name_source = self._name_source
            vars(self.component).update(state)
            self.component.start()
            self.client.input.on_source_gone = self.component._let_go
            self.client.input.on_failure = self._note_failure
        except BaseException:
            self.client.close()
            raise

    def check(self, values: Table) -> Table:
        return self.component._checked(values, self._folder)

    def set(self, values: Table, announce: bool = True) -> None:
        """All of the values or none. Only a real change is announced."""
        self.follow_scene()
        component, old, values = self.component, self.component._state(), self.check(values)
        changes = {key: value for key, value in values.items() if value != old[key]}
        changes |= component._fleeting(values)  # which mean "go there", even from there
        self._set_at |= dict.fromkeys(values, self.client.timeline.now())
        vars(component).update(changes)
        numbers = list(component._settings())
        if self.client.member.input_trouble:
            self._router.describe(self.client, input_trouble=None)
        self._tell_changes(component, changes)
        for key, value in changes.items():
            if announce and key in numbers:
                self._say(mag.MagKind.SET, spelt_out(value).encode(), numbers.index(key))
        self._on_change(self)

    def scene_settings(self) -> dict[str, Value]:
        """The settings that a scene stores. Whether a player runs is not among them."""
        settings = self.component._settings()
        values = {key: getattr(self.component, key) for key in settings}
        return {key: value for key, value in values.items() if settings[key].is_for_scene(value)}

    def follow_scene(self) -> None:
        if self._epoch is not self._epochs.current:
            if self.component._looks_back:
                self._as_it_was[self._epoch] = copy.copy(self.component)
            self._epoch, self.scene_problem = self._epochs.current, ""
            self._set_up(self.component, self._epoch)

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

    def _tell_changes(self, component: Component, changes: Table) -> None:
        try:
            component._all_changed(changes)
        except MsnetError:
            raise
        except Exception as error:  # another package's code may fail in any way
            self.client.input.note_failure(error)
            raise MsnetError(str(self._trouble_of(error))) from None

    def _note_failure(self, error: Exception) -> None:
        """It may have failed on a release, so all that it holds is released for it."""
        self.client.call_soon(self.client.cut)
        if not self.client.member.input_trouble:
            with contextlib.suppress(MsnetError):  # the directory is full
                self._router.describe(self.client, input_trouble=self._trouble_of(error))

    def _trouble_of(self, error: Exception) -> Trouble:
        what = printable(repr(error)[:_LONGEST_ERROR])
        return Trouble(
            f"the component {self.client.address} failed with {what}",
            "Its notes were released. Stop it and start it again, and tell its author.",
            is_partial=True,
        )

    def _name_source(self) -> str:
        host, client_id = self.client.input.last_source
        member = self._graph.member_by_id(host, client_id)
        if member:  # its releases may come after it has gone
            self._names[host, client_id] = f"{host}:{member.path}"
        return self._names.get((host, client_id), host)

    def _of_its_epoch(self) -> Component:
        """As it was when the event that is being delivered was played."""
        self.follow_scene()
        epoch = self._epochs.of(self.client.timeline.event_context)
        if epoch is self._epoch or not self.component._looks_back:
            return self.component
        if epoch not in self._as_it_was:
            self._as_it_was[epoch] = copy.copy(self.component)
            self._set_up(self._as_it_was[epoch], epoch)
        return self._as_it_was[epoch]

    def _set_up(self, component: Component, epoch: RouteEpoch) -> None:
        settings = epoch.settings(self.client.address, self.name) or {}
        if not (unlike := {k: v for k, v in settings.items() if v != getattr(component, k, None)}):
            return
        try:
            changes = {
                k: v for k, v in self.check({**unlike}).items() if v != getattr(component, k)
            }
            changes = component._for_scene(changes)
            vars(component).update(changes)
            self._tell_changes(component, changes)
        except MsnetError as error:
            self.scene_problem = f"{self.client.address} stays as it was: {error}"
            log.warning("%s", self.scene_problem)

    def _receive(self, event: Event) -> None:
        if not event.raw.startswith(mag.PREFIX):
            (self._of_its_epoch() if self._epochs.have_begun else self.component).receive(event)
        elif message := mag.decode(event.raw):  # and never passed on
            try:
                self._obey(message)
            except (MsnetError, msgspec.DecodeError, UnicodeError, RecursionError) as error:
                log.warning("%s refused a message: %s", self.client.address, error)

    def _obey(self, message: mag.MagMessage) -> None:
        is_ours = message.signature == self._signature
        match message.kind:
            case mag.MagKind.DUMP_REQUEST:
                self._say(mag.MagKind.DUMP, msgspec.json.encode(self.component._dump()))
            case mag.MagKind.DESCRIBE_REQUEST:
                self._say(mag.MagKind.DESCRIPTION, self.component._description() or b"")
            case mag.MagKind.QUIT_REQUEST:
                self.stop()
            case mag.MagKind.DUMP if is_ours:
                # Unannounced, or restoring one of a chain would overwrite the next.
                state = self.check(msgspec.json.decode(message.data, type=Table))
                self.set(self.component._restored(state, is_new=False), announce=False)
            case mag.MagKind.SET if is_ours:
                with contextlib.suppress(IndexError):  # a setting of a later release
                    key = list(self.component._settings())[message.setting]
                    self._follow(key, message.data.decode())

    def _follow(self, key: str, value: str) -> None:
        """Among components that follow each other, the latest choice wins, and none comes back."""
        if not (trace := current_trace(self.client.timeline)):
            self.set({key: value})
        elif self.client.address not in trace.lap and trace.started_at >= self._set_at.get(key, 0):
            self.set({key: value})
            self._set_at[key] = trace.started_at

    def _say(self, kind: mag.MagKind, data: bytes, setting: int = 0) -> None:
        self.client.send(
            Event(mag.MagMessage(kind, self.identifier, self._signature, setting, data).encode())
        )

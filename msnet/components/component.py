"""The base class of components: small applications that run inside a node."""

from __future__ import annotations

import functools
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any, ClassVar

from msnet.components.settings import ComponentSetting
from msnet.kernel.client import KernelClient
from msnet.kernel.look_ahead import LookAhead
from msnet.kernel.timeline import Task
from msnet.model.tables import Table, Value, normalize_keys
from msnet_protocol.midi.event import Event


class Component:
    """A component. Declare settings as class attributes, and override the hooks you need.

    The first line of the docstring is its help. The methods run in the node's own loop, so they
    must not block. When a component stops, its sounding notes are released for it.
    """

    signature: ClassVar[str]  # four ASCII characters, unlike any other component's
    # Whether an earlier scene's events go to a shallow copy that has that scene's settings
    _keeps_old_scene_settings: ClassVar[bool] = False
    _look_ahead: ClassVar[LookAhead] = LookAhead.NONE  # a generator's, which uses `_send_ahead`

    def __init__(self, client: KernelClient, folder: Path) -> None:
        self._client = client
        self._folder = folder
        self._network_delay = 0
        self._is_on_loopback = False  # its node may use no other interface
        self._sent_ahead_to = 0
        self._is_put_back = False  # by an undo, which starts no player
        self._report_own_change: Callable[[], None] = lambda: None  # when it sets a setting itself
        self._source_address: Callable[[], str] = str  # valid once the input tracks sources

    def start(self) -> None:
        """Called once, with the settings in place."""

    def receive(self, event: Event) -> None:
        """Called for each event that arrives, at its date."""

    def changed(self, key: str) -> None:
        """Called after a setting has changed."""

    def stop(self) -> None:
        """Called once, at the end."""

    def now(self) -> int:
        return self._client.timeline.now()

    def send(self, event: Event, at: int | None = None) -> None:
        self._client.send(event if at is None else Event(event.raw, at, event.port))

    def call_at(self, date: int, function: Callable[..., object], *arguments: Any) -> Task:
        client = self._client
        return client.call_at(
            date, self._run_task, function, arguments, keeps_epoch=self._keeps_old_scene_settings
        )

    def _send_ahead(self, event: Event) -> None:
        """Send a generator's event, which comes no earlier than those that it has sent ahead."""
        date = self._sent_ahead_to = max(event.date or self.now(), self._sent_ahead_to)
        self._client.send_ahead(Event(event.raw, date, event.port))

    def _run_task(self, function: Callable[..., object], arguments: tuple[Any, ...]) -> None:
        try:
            function(*arguments)
        except Exception as error:
            self._client.input.handle_failure(error)

    @classmethod
    @functools.cache
    def _settings(cls) -> dict[str, ComponentSetting[Any]]:
        """Return the declared settings, in the order of their MAG numbers."""
        declared = (item for base in reversed(cls.__mro__) for item in vars(base).items())
        return {name: value for name, value in declared if isinstance(value, ComponentSetting)}

    @classmethod
    def _saved(cls, state: Table) -> Table:
        transient = cls._transient(state)
        return {key: value for key, value in state.items() if key not in transient}

    @classmethod
    def _restored(cls, state: Table, is_new: bool) -> Table:
        """Return the settings that a stored state gives a new or a running component."""
        return state

    @classmethod
    def _stopped(cls, state: Table) -> Table:
        """Return a restored state in which it does not start to play or record."""
        return state

    @classmethod
    def _transient(cls, state: Table) -> Table:
        """Return the part of `state` that is never stored."""
        keys = (key for key, each in cls._settings().items() if not each.is_stored)
        return {key: state[key] for key in keys if key in state}

    @classmethod
    def _checked(cls, state: Table, folder: Path) -> Table:
        settings = cls._settings()
        tidied = normalize_keys(state, settings, "settings")
        return {key: settings[key].check(value) for key, value in tidied.items()}

    @classmethod
    def _check_files(cls, state: Table, folder: Path) -> None:
        """Check the files that the state names. Runs after `_checked`, in the disk thread."""

    def _is_ready(self) -> bool:
        """Return whether it can take a change of its settings yet. It must within seconds."""
        return True

    def _readings(self) -> dict[str, Value]:
        """Return what `get` shows beside the settings."""
        return {}

    def _state(self) -> Table:
        return {key: getattr(self, key) for key in self._settings()}

    def _dump(self) -> Table:
        return self._saved(self._state())

    def _scene_changes(self, changes: Table) -> Table:
        """Return the changes to apply when a scene differs by these settings."""
        return changes

    def _settings_changed(self, keys: Collection[str]) -> None:
        for key in keys:
            self.changed(key)

    def _handle_source_gone(self, is_cut: bool) -> None:
        """End whatever else a source caused, after it has gone and its releases have come."""

    def _silence(self) -> None:
        """Drop everything still to be played, on a panic."""

    def _description(self) -> bytes | None:
        """Return its mapping as JSON for `studio fuse`, or None if it cannot be fused."""
        return None

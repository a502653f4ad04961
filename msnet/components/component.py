"""A component: a small application that runs inside a node."""

from __future__ import annotations

import functools
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any, ClassVar

from msnet.components.settings import Setting
from msnet.kernel.client import KernelClient
from msnet.kernel.timeline import Task
from msnet.model.tables import Table, tidy_keys
from msnet_protocol.midi.event import Event


class Component:
    """Declare settings as class attributes, and override what you need.

    The first line of the docstring is its help. The methods run in the node's own loop, so they
    must not block. When a component stops, its sounding notes are released for it.
    """

    signature: ClassVar[str]  # four ASCII characters, unlike any other component's
    # Whether a shallow copy, with the settings of an earlier scene, may treat that scene's events
    _looks_back: ClassVar[bool] = False

    def __init__(self, client: KernelClient, folder: Path) -> None:
        self._client = client
        self._folder = folder
        self._network_delay = 0
        self._note_changed: Callable[[], None] = lambda: None  # it has set a setting itself
        self._name_source: Callable[[], str] = str  # see `Input.keep_track_of_sources`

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
            date, self._run_task, function, arguments, keeps_epoch=self._looks_back
        )

    def _run_task(self, function: Callable[..., object], arguments: tuple[Any, ...]) -> None:
        try:
            function(*arguments)
        except Exception as error:
            self._client.input.note_failure(error)

    @classmethod
    @functools.cache
    def _settings(cls) -> dict[str, Setting[Any]]:
        """In the order of their numbers in control messages."""
        declared = (item for base in reversed(cls.__mro__) for item in vars(base).items())
        return {name: value for name, value in declared if isinstance(value, Setting)}

    @classmethod
    def _saved(cls, state: Table) -> Table:
        fleeting = cls._fleeting(state)
        return {key: value for key, value in state.items() if key not in fleeting}

    @classmethod
    def _restored(cls, state: Table, is_new: bool) -> Table:
        """What a stored state sets, in a new component or in one that runs already."""
        return state

    @classmethod
    def _fleeting(cls, state: Table) -> Table:
        """What is never stored."""
        keys = (key for key, each in cls._settings().items() if not each.is_stored)
        return {key: state[key] for key in keys if key in state}

    @classmethod
    def _checked(cls, state: Table, folder: Path) -> Table:
        settings = cls._settings()
        tidied = tidy_keys(state, settings, "settings")
        return {key: settings[key].check(value) for key, value in tidied.items()}

    @classmethod
    def _check_files(cls, state: Table, folder: Path) -> None:
        """After `_checked`, in a thread that may wait for the disk."""

    def _state(self) -> Table:
        return {key: getattr(self, key) for key in self._settings()}

    def _dump(self) -> Table:
        return self._saved(self._state())

    def _for_scene(self, changes: Table) -> Table:
        """What a scene sets, if it differs by these settings."""
        return changes

    def _all_changed(self, keys: Collection[str]) -> None:
        for key in keys:
            self.changed(key)

    def _let_go(self, is_cut: bool) -> None:
        """A source has gone, and its releases have come. End whatever else it caused."""

    def _silence(self) -> None:
        """A panic: drop what it still means to play."""

    def _description(self) -> bytes | None:
        """What it computes, if that can be written down for `studio fuse`."""
        return None

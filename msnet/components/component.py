"""A component: a small application that runs inside a node."""

from __future__ import annotations

import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any, ClassVar

from msnet.components.settings import Setting
from msnet.kernel.client import Client
from msnet.kernel.timeline import Task
from msnet.system import toml
from msnet_protocol.midi.event import Event


class Component:
    """Declare settings as class attributes, and override what you need.

    The first line of the docstring is its help. The methods run in the node's own loop, so they
    must not block. When a component stops, its sounding notes are released for it.
    """

    signature: ClassVar[str]  # four ASCII characters, unlike any other component's

    def __init__(self, client: Client, folder: Path) -> None:
        self._client = client
        self._folder = folder

    def start(self) -> None:
        """Called once, with the settings in place."""

    def receive(self, event: Event) -> None:
        """Called for each event that arrives, at its date."""

    def changed(self, key: str) -> None:
        """Called after a setting has changed."""

    def stop(self) -> None:
        """Called once, at the end."""

    def now(self) -> int:
        return self._client.kernel.timeline.now()

    def send(self, event: Event, at: int | None = None) -> None:
        self._client.send(event if at is None else Event(event.raw, at, event.port))

    def call_at(self, date: int, function: Callable[..., object], *arguments: Any) -> Task:
        client = self._client
        return client.kernel.timeline.call_at(date, lambda: client.is_open and function(*arguments))

    @classmethod
    @functools.cache
    def _settings(cls) -> dict[str, Setting[Any]]:
        """In the order of their numbers in control messages."""
        declared = (item for base in reversed(cls.__mro__) for item in vars(base).items())
        return {name: value for name, value in declared if isinstance(value, Setting)}

    @classmethod
    def _checked(cls, state: dict[str, Any], folder: Path) -> dict[str, Any]:
        settings = cls._settings()
        tidied = toml.tidy_keys(state, settings, "settings")
        return {key: settings[key].check(value) for key, value in tidied.items()}

    def _state(self) -> dict[str, Any]:
        return {key: getattr(self, key) for key in self._settings()}

    def _description(self) -> bytes | None:
        """What it computes, if that can be written down for `studio fuse`."""
        return None

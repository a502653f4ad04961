"""What a node stores, so that it comes back as it was after a restart or a crash."""

import asyncio
import logging
from collections.abc import Callable
from pathlib import Path
from typing import Any

import msgspec

from msnet.errors import MsnetError
from msnet.model.directory import Connection, Member
from msnet.system import files

VERSION = 1
MAX_STATE_BYTES = 64 * 2**20

log = logging.getLogger(__name__)


class PortMapping(msgspec.Struct, frozen=True):
    port: int
    slot: str
    is_input: bool


class StoredComponent(msgspec.Struct):
    path: str
    component: str
    identifier: str
    state: dict[str, Any]


class State(msgspec.Struct):
    version: int = VERSION
    folders: list[Member] = []
    connections: list[Connection] = []
    known_hosts: list[str] = []
    ports: list[str] = []
    places: dict[str, str] = {}  # the slots that were moved into folders
    device_names: dict[str, str] = {}  # of identical devices, by the system's name for each
    port_map: list[PortMapping] = []
    drivers: dict[str, dict[str, Any]] = {}
    components: list[StoredComponent] = []
    recipes: dict[str, dict[str, Any]] = {}  # the components made by bundling and fusing


class _Versioned(msgspec.Struct):
    version: int


class Store:
    """Writes in another thread, since a disk can take longer than a note can wait."""

    def __init__(self, path: Path) -> None:
        self.state = _load(path) if path.exists() else State()
        self.collectors: list[Callable[[], None]] = []  # each brings its part of `state` up to date
        self._path = path
        self._written = b""
        self._lock = asyncio.Lock()
        self._planned: asyncio.Task[None] | None = None

    async def save(self) -> None:
        async with self._lock:
            for collect in self.collectors:
                collect()
            content = msgspec.json.format(msgspec.json.encode(self.state))
            if content != self._written:
                await asyncio.to_thread(files.write_atomically, self._path, content, 0o600)
                self._written = content

    def save_soon(self) -> None:
        """For changes that nobody waits on, and that may come many to the second."""
        if self._planned is None:
            self._planned = asyncio.create_task(self._save_later())

    async def close(self) -> None:
        await self._save_or_warn()
        self.collectors.clear()

    async def _save_later(self) -> None:
        await asyncio.sleep(0.5)
        self._planned = None
        await self._save_or_warn()

    async def _save_or_warn(self) -> None:
        try:
            await self.save()
        except MsnetError as error:
            log.warning("%s", error)


def _load(path: Path) -> State:
    text = files.read_text(path, MAX_STATE_BYTES)
    try:
        if (version := msgspec.json.decode(text, type=_Versioned).version) > VERSION:
            raise MsnetError(f"{path} has format {version}, from a newer msnet. Upgrade msnet.")
        return msgspec.json.decode(text, type=State)
    except msgspec.DecodeError as error:
        raise MsnetError(
            f"{path} is damaged: {error}. Mend it, or move it away to start afresh."
        ) from None

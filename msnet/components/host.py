"""The components that run on one node. They come back when it restarts."""

import asyncio
import logging
import secrets
from pathlib import Path

from msgspec.structs import replace

from msnet.components import registry
from msnet.components.component import Component
from msnet.components.instance import RunningComponent
from msnet.components.player import Player
from msnet.errors import MsnetError
from msnet.model.state import PersistentNodeState, StateEdit, StoredComponent
from msnet.model.steps import Steps
from msnet.model.tables import Table
from msnet.routing.router import RouteManager
from msnet.state.state_file import NodeStateFile
from msnet.system.disk import DiskIoThread
from msnet_protocol.mag import IDENTIFIER_BYTES

_READY_POLL_SECONDS = 0.02

log = logging.getLogger(__name__)


class ComponentManager:
    def __init__(
        self, router: RouteManager, store: NodeStateFile, disk: DiskIoThread, folder: Path
    ) -> None:
        self.folder = folder
        self.instances: dict[int, RunningComponent] = {}  # by client id
        self.dormant: dict[str, str] = {}  # by path: why a stored component cannot run
        self._router = router
        self._store = store
        self._disk = disk

    def restore(self) -> None:
        registry.load_all()
        for stored in self._store.state.components:
            try:
                kind = registry.find(stored.component)
                state = kind._restored(kind._checked(stored.state, self.folder), is_new=True)
                self._run(replace(stored, state=state))
            except Exception as error:
                log.warning("%s is not running: %s", stored.path, error)
                self.dormant[stored.path] = str(error)

    def at(self, address: str) -> RunningComponent:
        client = self._router.client_at(address)
        if not client or client.id not in self.instances:
            raise MsnetError(f"{address} is not a component. See `msnet list`.")
        return self.instances[client.id]

    def players_of(self, file: str) -> dict[str, Player]:
        components = ((each.client.address, each.component) for each in self.instances.values())
        return {a: each for a, each in components if isinstance(each, Player) and each.file == file}

    async def check(self, kind: type[Component], state: Table) -> Table:
        checked = kind._checked(state, self.folder)
        if "file" in checked:
            await self._disk.run(kind._check_files, checked, self.folder)
        return checked

    async def start(
        self, path: str, name: str, state: Table, identifier: bytes | None, is_restored: bool
    ) -> RunningComponent:
        identifier = identifier or secrets.token_bytes(IDENTIFIER_BYTES)
        async with self._store.transaction() as write_ahead:
            kind = registry.find(name)
            defaults: Table = {key: setting.default for key, setting in kind._settings().items()}
            state = await self.check(kind, state)
            state = defaults | (kind._restored(state, is_new=True) if is_restored else state)
            stored = StoredComponent(path, name, identifier.hex(), kind._saved(state))
            self._router.check_vacant(path)
            await write_ahead(_store_edit(path, stored))
            instance = self._run(replace(stored, state=state))
            self.dormant.pop(path, None)
        return instance

    async def set(self, address: str, changes: Table) -> None:
        while not self.at(address).component._is_ready():
            await asyncio.sleep(_READY_POLL_SECONDS)
        async with self._store.transaction() as write_ahead:
            instance = self.at(address)
            checked = await self.check(type(instance.component), changes)
            self._record_change(instance)  # or an undo takes back what it has changed itself
            stored = stored_form(instance)
            stored = replace(stored, state=instance.component._saved(stored.state | checked))
            await write_ahead(_store_edit(stored.path, stored))
            instance.set(changes)
        self._record_change(instance)

    async def stop(self, address: str) -> None:
        async with self._store.transaction() as write_ahead:
            instance = self.at(address)
            await write_ahead(_store_edit(instance.client.member.path, None))
            instance.stop()

    def put_back(self, stored: StoredComponent) -> RunningComponent:
        """Run a component that is stored again. Not even `autostart` starts it playing."""
        kind = registry.find(stored.component)
        state = kind._restored(kind._checked(stored.state, self.folder), is_new=True)
        self.dormant.pop(stored.path, None)
        return self._run(replace(stored, state=state), is_put_back=True)

    def store_changed_settings(self) -> Steps[None]:
        """Store the settings that a scene, or a component itself, has changed."""
        stored = {each.path: each for each in self._store.state.components}
        for instance in list(self.instances.values()):
            is_stored = stored_form(instance) == stored.get(instance.client.member.path)
            if instance.client.is_open and not is_stored:
                self._record_change(instance)
            yield

    def close(self) -> None:
        for instance in list(self.instances.values()):
            instance.stop()

    def _run(self, stored: StoredComponent, is_put_back: bool = False) -> RunningComponent:
        kind, identifier = registry.find(stored.component), bytes.fromhex(stored.identifier)
        instance = RunningComponent(
            self._router, stored.path, stored.component, kind, stored.state,
            self.folder, identifier, self._record_change, is_put_back,
        )  # fmt: skip
        self.instances[instance.client.id] = instance
        return instance

    def _record_change(self, instance: RunningComponent) -> None:
        client = instance.client
        if not client.is_open:
            self.instances.pop(client.id, None)
        stored = stored_form(instance) if client.is_open else None
        self._store.update(_store_edit(client.member.path, stored))


def stored_form(instance: RunningComponent) -> StoredComponent:
    path, state = instance.client.member.path, instance.component._dump()
    return StoredComponent(path, instance.name, instance.identifier.hex(), state)


def _store_edit(path: str, stored: StoredComponent | None) -> StateEdit:
    """Return the edit that stores a component at `path`, or removes it if `stored` is None."""

    def edit(state: PersistentNodeState) -> PersistentNodeState:
        by_path = {each.path: each for each in state.components} | {path: stored}
        return replace(state, components=[each for each in by_path.values() if each])

    return edit

"""Puts items of this host's state in force: on disk in one write, and then in the running node."""

import asyncio
import logging
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from msgspec.structs import replace

from msnet.components import registry
from msnet.components.host import ComponentManager, stored_form
from msnet.components.instance import RunningComponent
from msnet.drivers.bridge import Bridge
from msnet.drivers.devices.system_driver import SystemMidiDriver
from msnet.drivers.manager import DriverManager
from msnet.errors import MsnetError
from msnet.model.address import after_moves, path_of
from msnet.model.directory import ClientDirectoryDelta, ClientOrFolderEntry
from msnet.model.history import ChangedItem, ExternalItems
from msnet.model.state import PersistentNodeState, StoredComponent
from msnet.model.steps import Steps, collect
from msnet.model.tables import Table
from msnet.routing.router import RouteManager
from msnet.show.history import state_items
from msnet.state.device_settings import DeviceSettingsStore
from msnet.state.state_file import NodeStateFile, WriteAhead
from msnet.state.stored_patch import PersistentPatchStore
from msnet.system.slices import in_slices

_OF_ABSENT_HOSTS = ("known_hosts", "absent_hosts")

log = logging.getLogger(__name__)


class RestoringPlan(NamedTuple):
    """The work that takes the running node from one state to another."""

    items: list[ChangedItem]
    before: PersistentNodeState
    after: PersistentNodeState
    moves: list[tuple[str, str]]  # addresses, in order
    stopped: list[RunningComponent]
    changed: list[tuple[RunningComponent, Table]]  # with their new settings
    started: list[StoredComponent]


@dataclass(eq=False)
class NodeStateRestorer:
    router: RouteManager
    store: NodeStateFile
    patch: PersistentPatchStore
    components: ComponentManager
    drivers: DriverManager
    midi: SystemMidiDriver
    device_settings: DeviceSettingsStore
    external: dict[str, ExternalItems] = field(default_factory=dict)  # by section
    on_mirrored_hosts: Callable[[], None] = lambda: None  # when they have changed

    async def check(self, items: list[ChangedItem]) -> RestoringPlan:
        """Raise if the items cannot be put in force. Call it inside a transaction."""
        await in_slices(self.components.store_changed_settings())
        present = self.router.graph.directories
        items = [i for i in items if i.section not in _OF_ABSENT_HOSTS or i.key not in present]
        plan = await in_slices(self._plan(items))
        for item in [each for each in items if each.section in self.external]:
            await self.external[item.section].check(item)
        await in_slices(self._check_components(plan))
        await in_slices(self.router.own.check(await in_slices(self._trial_delta(plan))))
        return plan

    async def apply(self, plan: RestoringPlan, write_ahead: WriteAhead, announces: bool) -> None:
        """Store the items and put them in force. With `announces`, linked components follow."""
        is_in_force = False
        await write_ahead(lambda state: state if is_in_force else _with_changes(state, plan))
        try:
            await self._put_in_force(plan, announces)
            is_in_force = True  # and what has been stored since then stays
        except MsnetError:
            try:
                reverse = [item.reversed() for item in reversed(plan.items)]
                await self._put_in_force(await in_slices(self._plan(reverse)), announces)
            except MsnetError as error:
                log.warning("a failed undo is not wholly taken back: %s", error)
            raise

    def next_name(self, items: list[ChangedItem]) -> str:
        """Return the name under which the node would restart for the items, or ""."""
        names = (self.external[i.section].next_name(i) for i in items if i.section in self.external)
        return next(filter(None, names), "")

    async def apply_external(self, items: list[ChangedItem]) -> None:
        for item in [each for each in items if each.section in self.external]:
            await self.external[item.section].apply(item)

    def _plan(self, items: list[ChangedItem]) -> Steps[RestoringPlan]:
        before, host = self.store.state, self.router.host
        after = replace(before, **(yield from state_items.with_items(before, items)))
        paths = (state_items.values_of(item) for item in items if item.section == "moves")
        moves = [(f"{host}:{old}", f"{host}:{new}") for old, new in paths]
        plan = RestoringPlan(items, before, after, moves, [], [], [])
        wanted = {stored.path: stored for stored in after.components}
        set_paths = _paths_of_settings(items)
        for instance in list(self.components.instances.values()):
            present = stored_form(instance)
            stored = wanted.get(path := path_of(after_moves(instance.client.address, moves)))
            if not stored or not state_items.is_same_component(stored, present):
                plan.stopped.append(instance)
            elif path in set_paths:
                state = wanted.pop(path).state
                plan.changed.append(
                    (instance, {k: v for k, v in state.items() if v != present.state.get(k)})
                )
            else:
                del wanted[path]
            yield
        touched = {item.key for item in items if item.section == "components"}
        plan.started.extend(stored for path, stored in wanted.items() if path in touched)
        return plan

    def _check_components(self, plan: RestoringPlan) -> Steps[None]:
        host, set_paths = self.router.host, _paths_of_settings(plan.items)
        known = {each.path for each in (*plan.before.components, *plan.after.components)}
        for path in sorted(set_paths - known):
            raise MsnetError(f"{host}:{path} is not running.")
        paths = set_paths | {stored.path for stored in plan.started}
        for stored in [each for each in plan.after.components if each.path in paths]:
            try:
                registry.find(stored.component)._checked(stored.state, self.components.folder)
            except MsnetError as error:
                raise MsnetError(f"{host}:{stored.path}: {error}") from None
            yield

    def _delta(self, plan: RestoringPlan) -> Steps[ClientDirectoryDelta]:
        """Return the change of the directory: its folders, moved clients and connections."""
        own, delta = self.router.own, ClientDirectoryDelta()
        if plan.moves:
            moved = yield from self.router.rename_delta(*plan.moves)
            delta = replace(
                moved,
                members=tuple(each for each in moved.members if each.role != "folder"),
                gone_members=tuple(path for path in moved.gone_members if not own.is_folder(path)),
            )
        folders = yield from _values_in(plan.items, "folders")
        connections = yield from _values_in(plan.items, "connections")
        return delta + ClientDirectoryDelta(
            tuple(new for _, new in folders if new),
            tuple(new for _, new in connections if new),
            tuple(old.path for old, new in folders if not new and own.is_folder(old.path)),
            tuple(old.key for old, new in connections if not new),
        )

    def _trial_delta(self, plan: RestoringPlan) -> Steps[ClientDirectoryDelta]:
        """Return `_delta` with the clients that would come and go, to check names and limits."""
        delta, free_id = (yield from self._delta(plan)), self.router.kernel.free_id()
        old, new = ({*state.ports, *state.drivers} for state in (plan.before, plan.after))
        slots = [self.drivers.slots[name] for name in old - new if name in self.drivers.slots]
        gone = [each.client.member for each in plan.stopped] + [
            each.client.member for each in slots
        ]
        gone_ids = {member.id for member in gone}
        coming = [ClientOrFolderEntry(each.path, "component", free_id) for each in plan.started]
        coming += [
            ClientOrFolderEntry(plan.after.places.get(name, name), "port", free_id)
            for name in new - old
        ]
        return replace(
            delta,
            members=(*(each for each in delta.members if each.id not in gone_ids), *coming),
            gone_members=(*{*delta.gone_members, *(member.path for member in gone)},),
        )

    async def _put_in_force(self, plan: RestoringPlan, announces: bool) -> None:
        before, after = plan.before, plan.after
        await in_slices(collect(map(RunningComponent.stop, plan.stopped)))
        self.store.update(lambda state: _with_changes(state, plan))
        for name in set(before.ports).difference(after.ports):
            self.midi.remove_port(name)
        for name, table in before.drivers.items():
            if after.drivers.get(name) != table:
                await self.drivers.remove(name)
        if delta := await in_slices(self._delta(plan)):
            self.patch.commit(await in_slices(self.router.own.check(delta)))
        for old, new in plan.moves:
            self.router.rename_taps(old, new)
        for instance, settings in plan.changed:
            instance.follow_scene()  # which may have been called meanwhile
            instance.set(stored_form(instance).state | settings, announces)
            await asyncio.sleep(0)
        await in_slices(collect(map(self.components.put_back, plan.started)))
        for name, table in after.drivers.items():
            if before.drivers.get(name) != table:
                await self.drivers.add(name, table, Bridge)
        if before.ports != after.ports:
            await self.midi.plug_stored_ports()
        if before.mirrored_hosts != after.mirrored_hosts:
            self.on_mirrored_hosts()
        if before.port_map != after.port_map:
            self.drivers.set_port_map(after.port_map)
        if before.client_settings != after.client_settings:
            self.device_settings.put_in_force()
        for name, driver in self.drivers.drivers.items():
            if isinstance(driver, Bridge) and before.admitted.get(name) != after.admitted.get(name):
                driver.dismiss_unadmitted()
        await self.apply_external(plan.items)
        await in_slices(self.components.store_changed_settings())


def _with_changes(state: PersistentNodeState, plan: RestoringPlan) -> PersistentNodeState:
    """Return the state with the sections that a plan changes. The others may have moved on."""
    sections = {name: getattr(plan.after, name) for name in state_items.SECTIONS}
    changed = {name: new for name, new in sections.items() if new is not getattr(plan.before, name)}
    return replace(state, **changed)


def _values_in(items: list[ChangedItem], section: str) -> Steps[list[tuple[Any, Any]]]:
    return collect(state_items.values_of(item) for item in items if item.section == section)


def _paths_of_settings(items: list[ChangedItem]) -> set[str]:
    return {state_items.setting_of(i)[0] for i in items if i.section == state_items.SETTINGS}

"""The stored settings of this host's clients, which `msnet device` shows and changes."""

import functools
import re
from typing import Literal

from msgspec.structs import replace

from msnet.errors import MsnetError
from msnet.kernel.client import KernelClient
from msnet.model.directory import MAX_MEMBERS, SurfaceSetting
from msnet.model.state import ControlSurfaceSettings, PersistentNodeState
from msnet.model.tables import Table, Value, format_value, normalize_keys
from msnet.routing.router import RouteManager
from msnet.state.state_file import NodeStateFile
from msnet_protocol.midi.surface import ControlSurfaceKind

# Grids of pads that have no MIDI socket of their own, behind which a synth could be.
_GRID = re.compile(r"launchpad (mini|s|x|mk2)\b|\bapc ?(mini|20|40)|ableton push 2", re.IGNORECASE)
_CHOICES: dict[str, Literal["auto", "on", "off"]] = {"auto": "auto", "on": "on", "off": "off"}
_DETECTED: dict[ControlSurfaceKind, Literal["mackie", "hui"]] = {
    ControlSurfaceKind.MACKIE: "mackie",
    ControlSurfaceKind.HUI: "hui",
}
_REMEMBERED_ROLES = ("device", "port", "bridge")


class DeviceSettingsStore:
    def __init__(self, router: RouteManager, store: NodeStateFile) -> None:
        self._router = router
        self._store = store
        router.on_opened = self._set_up

    def of(self, client: KernelClient) -> dict[str, Value]:
        surface = client.surface
        found = "grid" if surface.setting == "grid" else _DETECTED.get(surface.detected, "none")
        return {"surface": self._stored(client).surface, "detected": found}

    async def change(self, client: KernelClient, changes: Table) -> None:
        for value in normalize_keys(changes, ["surface"], "settings").values():
            if not (choice := _CHOICES.get(format_value(value).strip().lower())):
                raise MsnetError("surface is one of auto, on and off.")
            async with self._store.transaction() as write_ahead:
                path, new = client.member.path, replace(self._stored(client), surface=choice)
                known = self._store.state.client_settings
                if path not in known and len(known) >= MAX_MEMBERS:
                    raise MsnetError(f"{MAX_MEMBERS} clients have settings, the limit.")
                await write_ahead(functools.partial(_with_settings, path, new))
                self._router.update_entry(client, surface=_setting_of(client, new))

    def put_in_force(self) -> None:
        """Have each client follow what is stored for it."""
        for client in list(self._router.kernel.clients.values()):
            if (setting := _setting_of(client, self._stored(client))) != client.member.surface:
                self._router.update_entry(client, surface=setting)

    def _stored(self, client: KernelClient) -> ControlSurfaceSettings:
        return self._store.state.client_settings.get(client.member.path, ControlSurfaceSettings())

    def _set_up(self, client: KernelClient) -> None:
        stored = self._stored(client)
        if (setting := _setting_of(client, stored)) != client.member.surface:
            self._router.update_entry(client, surface=setting)
        if client.member.role in _REMEMBERED_ROLES:
            if stored.detected:
                client.surface.is_guess = not stored.has_spoken
                client.surface.mark_addressed(ControlSurfaceKind[stored.detected.upper()])
            client.surface.on_change.append(functools.partial(self._remember, client))

    def _remember(self, client: KernelClient) -> None:
        """Store the detected surface, so that a restart or a replug does not move the faders."""
        detected = _DETECTED.get(client.surface.detected, "")
        has_spoken = bool(detected) and not client.surface.is_guess
        new = replace(self._stored(client), detected=detected, has_spoken=has_spoken)
        has_room = len(self._store.state.client_settings) < MAX_MEMBERS or not new.detected
        if new != self._stored(client) and has_room:
            self._store.update(functools.partial(_with_settings, client.member.path, new))


def _setting_of(client: KernelClient, stored: ControlSurfaceSettings) -> SurfaceSetting:
    member = client.member
    is_grid = member.role == "device" and _GRID.search(member.label or member.path)
    return "grid" if is_grid and stored.surface == "auto" else stored.surface


def _with_settings(
    path: str, settings: ControlSurfaceSettings, state: PersistentNodeState
) -> PersistentNodeState:
    others = {key: each for key, each in state.client_settings.items() if key != path}
    return replace(
        state,
        client_settings=others | ({path: settings} if settings != ControlSurfaceSettings() else {}),
    )

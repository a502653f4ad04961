"""The stored settings of this host's clients, which `msnet device` shows and changes."""

import contextlib
import functools
import re
from typing import Literal

from msgspec.structs import replace

from msnet.errors import MsnetError
from msnet.kernel.client import KernelClient
from msnet.model.directory import MAX_CLOCK_OFFSET, MAX_MEMBERS, SurfaceSetting
from msnet.model.numbers import parse_time
from msnet.model.state import PersistentNodeState, StoredDeviceSettings
from msnet.model.tables import Table, Value, format_value, normalize_keys
from msnet.routing.router import RouteManager
from msnet.state.state_file import NodeStateFile
from msnet_protocol.midi.surface import ControlSurfaceKind
from msnet_protocol.units import MS

# Grids of pads that have no MIDI socket of their own, behind which a synth could be.
_GRID = re.compile(r"launchpad (mini|s|x|mk2)\b|\bapc ?(mini|20|40)|ableton push 2", re.IGNORECASE)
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
        stored = self._stored(client)
        offset = f"{stored.clock_offset / MS:g}ms"
        return {"surface": stored.surface, "detected": found, "clock_offset": offset}

    async def change(self, client: KernelClient, changes: Table) -> None:
        typed = normalize_keys(changes, _PARSERS, "settings")
        if values := {key: _PARSERS[key](format_value(value)) for key, value in typed.items()}:
            async with self._store.transaction() as write_ahead:
                path, new = client.member.path, replace(self._stored(client), **values)
                known = self._store.state.client_settings
                if path not in known and len(known) >= MAX_MEMBERS:
                    raise MsnetError(f"{MAX_MEMBERS} clients have settings, the limit.")
                await write_ahead(functools.partial(_with_settings, path, new))
                self._publish(client, new)

    def put_in_force(self) -> None:
        """Have each client follow what is stored for it."""
        for client in list(self._router.kernel.clients.values()):
            self._publish(client, self._stored(client))

    def _publish(self, client: KernelClient, stored: StoredDeviceSettings) -> None:
        surface, offset = _setting_of(client, stored), stored.clock_offset
        if (surface, offset) != (client.member.surface, client.member.clock_offset):
            self._router.update_entry(client, surface=surface, clock_offset=offset)

    def _stored(self, client: KernelClient) -> StoredDeviceSettings:
        return self._store.state.client_settings.get(client.member.path, StoredDeviceSettings())

    def _set_up(self, client: KernelClient) -> None:
        self._publish(client, stored := self._stored(client))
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


def _parse_surface(text: str) -> str:
    if (word := text.strip().lower()) not in ("auto", "on", "off"):
        raise MsnetError("surface is one of auto, on and off.")
    return word


def _parse_clock_offset(text: str) -> int:
    with contextlib.suppress(ValueError):
        if abs(offset := parse_time(text.replace("\u2212", "-"), MS) * MS) <= MAX_CLOCK_OFFSET:
            return round(offset)
    limit = MAX_CLOCK_OFFSET // MS
    raise MsnetError(f"clock_offset is a time from -{limit}ms to {limit}ms, such as -8ms.")


_PARSERS = {"surface": _parse_surface, "clock_offset": _parse_clock_offset}


def _setting_of(client: KernelClient, stored: StoredDeviceSettings) -> SurfaceSetting:
    member = client.member
    is_grid = member.role == "device" and _GRID.search(member.label or member.path)
    return "grid" if is_grid and stored.surface == "auto" else stored.surface


def _with_settings(
    path: str, settings: StoredDeviceSettings, state: PersistentNodeState
) -> PersistentNodeState:
    others = {key: each for key, each in state.client_settings.items() if key != path}
    return replace(
        state,
        client_settings=others | ({path: settings} if settings != StoredDeviceSettings() else {}),
    )

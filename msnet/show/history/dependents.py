"""Finds the later change that an undo or a redo would break or overwrite."""

import re
from collections.abc import Iterable, Iterator

import msgspec

from msnet.model.history import ABSENT, ChangedItem
from msnet.model.steps import Steps, collect
from msnet.show.history import state_items
from msnet.show.history.requests import UndoFootprint
from msnet.show.history.shares import ShareSummary
from msnet.show.history.table import ChangeHistory

_OF_CLIENTS = ("components", "ports", "folders", "drivers")
_CHECKED_BY_VALUE = ("files", "current")
_ADDRESS = re.compile(rb'"(?:source|destination|address|spare|main)":("[^"\\]*(?:\\.[^"\\]*)*")')
_SETUP = re.compile(rb'("[^"\\]*(?:\\.[^"\\]*)*"):\{"component":')


def footprint_of(share: ShareSummary, items: list[ChangedItem], host: str) -> Steps[UndoFootprint]:
    """Return what applying a share's items would touch. `host` holds it."""
    footprint, used = UndoFootprint(), set[str]()
    for item in items:
        if item.section not in _CHECKED_BY_VALUE:
            footprint.names.append(_name_in_studio(share, item))
        if item.section == state_items.SETTINGS:
            footprint.names.append(f"{share.log} components {state_items.setting_of(item)[0]}")
        elif item.section in _OF_CLIENTS and item.after == ABSENT:
            footprint.removed.append(f"{host}:{item.key}")
        elif item.section == "moves":
            footprint.removed.append(f"{host}:{state_items.values_of(item)[0]}")
        used |= yield from _addresses_in(item, host)
    footprint.used = sorted(used)
    return footprint


def first_dependent(
    history: ChangeHistory, ids: Iterable[str], footprint: UndoFootprint, host: str
) -> Steps[str]:
    """Return the first of these changes whose share on this host is in the way, or ""."""
    names, removed = set(footprint.names), set(footprint.removed)
    used = yield from _with_folders(footprint.used)
    for id in ids:
        shares = filter(None, (history.own_share(id, store) for store in ("show", "state")))
        for share in [each for each in shares if not each.step.is_undo]:
            for item in history.items_of(share).values():
                if _name_in_studio(share, item) in names:
                    return id
                if item.section == "moves" and f"{host}:{state_items.values_of(item)[0]}" in used:
                    return id
                if removed and removed & (
                    yield from _with_folders((yield from _addresses_in(item, host)))
                ):
                    return id
                yield
        yield
    return ""


def _addresses_in(item: ChangedItem, host: str) -> Steps[set[str]]:
    """Return the addresses that an item needs, as it is after."""
    yield
    if item.after == ABSENT:
        return set()
    if item.section == state_items.SETTINGS:
        return {f"{host}:{state_items.setting_of(item)[0]}"}
    if item.section in (*_OF_CLIENTS, "client_settings"):
        return {f"{host}:{item.key}"}
    if item.section == "part":
        return set(msgspec.json.decode(item.after)["part"].get("members", ()))
    texts = set((yield from collect(found[1] for found in _ADDRESS.finditer(item.after))))
    if item.section == "scene":
        setups = bytes(item.after).partition(b'"setups":')[2]
        texts.update((yield from collect(found[1] for found in _SETUP.finditer(setups))))
    return set((yield from collect(msgspec.json.decode(text, type=str) for text in texts)))


def _with_folders(addresses: Iterable[str]) -> Steps[set[str]]:
    def upwards(address: str) -> Iterator[str]:
        while address:
            yield address
            address = address.rpartition("/")[0]

    return set((yield from collect(each for address in addresses for each in upwards(address))))


def _name_in_studio(share: ShareSummary, item: ChangedItem) -> str:
    return item.name if share.store == "show" else f"{share.log} {item.name}"

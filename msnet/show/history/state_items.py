"""A node's state as items: what differs between two states, and the state with items applied.

Each list or table of the state is a section, so a new one is covered as it is. A component that
stays has its settings as items of their own.
"""

import typing
from collections.abc import Iterable
from itertools import compress, count
from operator import is_not
from typing import Any

import msgspec
from msgspec.structs import replace

from msnet.model.directory import ClientOrFolderEntry, PatchConnection
from msnet.model.history import ChangedItem
from msnet.model.state import PersistentNodeState, PortMapping, StoredComponent
from msnet.model.steps import Steps, collect

SETTINGS = "settings"
_DECODERS = {
    section: msgspec.json.Decoder(typing.get_args(kind)[-1] | None)
    for section, kind in typing.get_type_hints(PersistentNodeState).items()
    if typing.get_origin(kind) in (list, dict)
}
SECTIONS = frozenset(_DECODERS)


def key_of(entry: object) -> str:
    if isinstance(entry, ClientOrFolderEntry | StoredComponent):
        return entry.path
    if isinstance(entry, PortMapping):
        return f"{entry.port} {'from' if entry.is_input else 'to'} {entry.slot}"
    return str(entry)


def setting_of(item: ChangedItem) -> tuple[str, str]:
    """Return the path of the component, and the name, of an item that is a setting."""
    path, _, name = item.key.rpartition(" ")
    return path, name


def values_of(item: ChangedItem) -> tuple[Any, Any]:
    """Decode an item's values before and after."""
    decode = _DECODERS[item.section].decode if item.section in SECTIONS else msgspec.json.decode
    return decode(item.before), decode(item.after)


def differences(
    before: PersistentNodeState, after: PersistentNodeState
) -> Steps[list[ChangedItem]]:
    items: list[ChangedItem] = []
    for section in _DECODERS:
        old, new = getattr(before, section), getattr(after, section)
        if old is new:
            continue
        if isinstance(old, list):
            old, new = _without_common_ends(old, new)
            yield
            old, new = yield from _differing(old, new)
        for key in {**old, **new}:
            items += _items_of(section, key, uncut(old.get(key)), uncut(new.get(key)))
            yield
    return items


def with_items(state: PersistentNodeState, items: Iterable[ChangedItem]) -> Steps[dict[str, Any]]:
    """Return the sections that the items change, each with their values after."""
    tables: dict[str, dict[str, Any]] = {}
    for item in items:
        section = "components" if item.section == SETTINGS else item.section
        if section in SECTIONS:
            if section not in tables:
                present = getattr(state, section)
                is_table = isinstance(present, dict)
                tables[section] = dict(present) if is_table else (yield from _by_key(present))
            _put(tables[section], item)
        yield
    return {
        section: table if isinstance(getattr(state, section), dict) else list(table.values())
        for section, table in tables.items()
    }


def uncut(value: Any) -> Any:
    """Return a value without the loop guard's mark, which is no edit."""
    return replace(value, cut=False) if isinstance(value, PatchConnection) and value.cut else value


def is_same_component(one: StoredComponent, other: StoredComponent) -> bool:
    return (one.component, one.identifier) == (other.component, other.identifier)


def _without_common_ends(old: list[Any], new: list[Any]) -> tuple[list[Any], list[Any]]:
    """Cut off the very same objects at both ends. Of thousands, a change mostly touches one."""

    def common(one: Iterable[Any], other: Iterable[Any], most: int) -> int:
        return min(next(compress(count(), map(is_not, one, other)), most), most)

    head = common(old, new, shortest := min(len(old), len(new)))
    tail = common(reversed(old), reversed(new), shortest - head) if head < shortest else 0
    return old[head : len(old) - tail], new[head : len(new) - tail]


def _differing(old: list[Any], new: list[Any]) -> Steps[tuple[dict[str, Any], dict[str, Any]]]:
    """Return, by key, the entries of each list that are not the very objects in the other."""
    same = set(map(id, old)).intersection(map(id, new))
    yield
    gone = yield from _by_key(entry for entry in old if id(entry) not in same)
    return gone, (yield from _by_key(entry for entry in new if id(entry) not in same))


def _by_key(entries: Iterable[Any]) -> Steps[dict[str, Any]]:
    return dict((yield from collect((key_of(entry), entry) for entry in entries)))


def _items_of(section: str, key: str, old: Any, new: Any) -> list[ChangedItem]:
    if old == new:
        return []
    if section != "components" or not (old and new and is_same_component(old, new)):
        return [ChangedItem.of(section, key, old, new)]
    return [
        ChangedItem.of(SETTINGS, f"{key} {name}", old.state.get(name), new.state.get(name))
        for name in {**old.state, **new.state}
        if old.state.get(name) != new.state.get(name)
    ]


def _put(table: dict[str, Any], item: ChangedItem) -> None:
    before, after = values_of(item)
    if item.section == SETTINGS:
        path, name = setting_of(item)
        if stored := table.get(path):
            state = {k: v for k, v in (stored.state | {name: after}).items() if v is not None}
            table[path] = replace(stored, state=state)
    elif after is None:
        table.pop(item.key, None)
    elif isinstance(after, list) and before is not None and item.key in table:
        # A bridge adds to its list of peers by itself, and those stay.
        kept = [each for each in table[item.key] if each in after or each not in before]
        table[item.key] = kept + [each for each in after if each not in kept]
    else:
        table[item.key] = after

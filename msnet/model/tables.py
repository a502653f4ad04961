"""Tables of keys and values, as people type them."""

from collections.abc import Collection
from typing import TypeVar

import msgspec

from msnet.errors import MsnetError, did_you_mean, printable

S = TypeVar("S", bound=msgspec.Struct)

Value = bool | int | float | str  # of a setting
Table = dict[str, object]  # of a component or a driver, which alone knows its form and checks it


def normalize_key(key: str) -> str:
    return key.strip().lower().replace("-", "_")


def normalize_keys(table: object, known: Collection[str], place: str) -> Table:
    """Return the table with its keys in canonical form. Refuse an unknown or doubled key."""
    if not isinstance(table, dict):
        raise MsnetError(f"{place} must be a table of key = value lines.")
    normalized: Table = {}
    for typed, value in table.items():
        key = normalize_key(typed)
        if key not in known:
            hint = did_you_mean(key, known) or f" The keys are: {', '.join(known) or 'none'}."
            raise MsnetError(f"{place}: unknown key {printable(typed)}.{hint}")
        if key in normalized:
            raise MsnetError(f"{place}: {key} is given twice. Keep one.")
        normalized[key] = value.strip() if isinstance(value, str) else value
    return normalized


def read_state(state: Table, kind: type[S]) -> S:
    try:
        return msgspec.convert(normalize_keys(state, kind.__struct_fields__, "state"), kind)
    except (msgspec.ValidationError, RecursionError) as error:
        raise MsnetError(f"the state is damaged: {error}") from None


def format_value(value: object) -> str:
    """Format a flag as on or off, and anything else as it is."""
    return ("off", "on")[value] if isinstance(value, bool) else str(value)

"""Filters by port, kind and channel."""

from __future__ import annotations

from collections.abc import Iterable

import msgspec

from msnet.errors import MsnetError, did_you_mean, printable
from msnet_protocol.midi.event import Event, in_range
from msnet_protocol.midi.kinds import EXTENDED, KINDS, kind_of

_NO_CHANNEL = 16
NOTES = frozenset({"note", "note_on", "note_off"})
_ALIASES = {
    "note": NOTES,
    "notes": NOTES,
    "cc": {"control_change", "control14", "rpn", "nrpn"},
    "transport": {"start", "continue", "stop", "songpos"},
}


def selector_of(event: Event) -> int:
    """All that a filter can see of an event, as one number: routes are cached under it."""
    raw = event.raw
    if raw[0] != EXTENDED:
        return event.port << 24 | raw[0] << 16
    if "channel" in kind_of(raw).fields:
        channel = raw[2]
    else:
        channel = raw[3] & 15 if event.type == "ump" and raw[2] >> 4 in (2, 4) else _NO_CHANNEL
    return event.port << 24 | EXTENDED << 16 | raw[1] << 8 | channel


class Filter(msgspec.Struct, frozen=True, omit_defaults=True):
    """What may pass. None means all. An event with no channel passes any choice of channels."""

    kinds: tuple[str, ...] | None = None
    channels: tuple[int, ...] | None = None
    ports: tuple[int, ...] | None = None

    @classmethod
    def of(
        cls,
        kinds: Iterable[str] | None = None,
        channels: Iterable[int] | None = None,
        ports: Iterable[int] | None = None,
    ) -> Filter:
        """A checked filter, in its one spelling. Channels count from 0, as in events."""
        return cls(
            None if kinds is None else tuple(sorted({k for kind in kinds for k in _expand(kind)})),
            None
            if channels is None
            else tuple(sorted({in_range("channel", c, 0, 15) for c in channels})),
            None if ports is None else tuple(sorted({in_range("port", p, 0, 255) for p in ports})),
        )

    def passes(self, selector: int) -> bool:
        port, status, code, channel = selector.to_bytes(4)
        if status != EXTENDED:
            channel = status & 15 if status < 0xF0 else _NO_CHANNEL
        return (
            (self.ports is None or port in self.ports)
            and (self.channels is None or channel == _NO_CHANNEL or channel in self.channels)
            and (self.kinds is None or kind_of(bytes([status, code])).name in self.kinds)
        )


ALL = Filter()


def _expand(kind: str) -> Iterable[str]:
    kind = kind.strip().lower().replace("-", "_")
    if kind not in KINDS and kind not in _ALIASES:
        names = sorted({*KINDS, *_ALIASES})
        hint = did_you_mean(kind, names) or f" The kinds are: {', '.join(names)}."
        raise MsnetError(f"no kind of event is named {printable(kind)}.{hint}")
    return _ALIASES.get(kind, [kind])

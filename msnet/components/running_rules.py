"""Remap rules applied to live events. A held note ends by the rules under which it began."""

from collections.abc import Callable
from dataclasses import dataclass, field

from msnet.components.rules import (
    RemapRule,
)
from msnet.kernel.timeline import TimedCallScheduler
from msnet.model.rule_side import BEND, CONTROL, NOTE_ON, PRESSURE, PROGRAM, RuleSide
from msnet_protocol.midi.event import Event
from msnet_protocol.midi.held import (
    HeldNotes,
    ends_all_notes,
    is_note,
    is_wheel,
    key_of,
    release_of,
    starts_note,
)
from msnet_protocol.midi.kinds import EXTENDED
from msnet_protocol.midi.plain import to_plain

_KEY_PRESSURE = 0xA0

_Control = tuple[int, bytes]  # a port, and a message that stands for one key, knob or wheel


@dataclass
class _NotesHeldByRemapRule:
    """The notes, pedals and wheels that one control holds through its rules."""

    rules: list[RemapRule]
    sent: HeldNotes = field(default_factory=HeldNotes)
    is_pressed: bool = False
    last: bytes = b""


class RemapRuleApplier:
    def __init__(self, send: Callable[[Event], None], timeline: TimedCallScheduler) -> None:
        self.send = send
        self._timeline = timeline
        self._rules: tuple[RemapRule, ...] = ()
        self._passed = HeldNotes()
        self._held: dict[_Control, _NotesHeldByRemapRule] = {}

    def change(self, rules: tuple[RemapRule, ...], now: int) -> None:
        self._rules = rules
        for wheel in sorted(filter(is_wheel, self._passed.strikes)):
            if self._rules_for((rest := release_of(wheel, now)).raw):
                self._pass(rest)
        for control, held in list(self._held.items()):
            if held.rules != self._rules_for(control[1]):
                for wheel in sorted(filter(is_wheel, held.sent.strikes)):
                    held.sent.forget(wheel)
                    self.send(release_of(wheel, now))
                if not held.sent:
                    del self._held[control]

    def handle_source_gone(self, still_held: HeldNotes, centres: bool, now: int) -> None:
        """Release what a lost source held: a knob gets no release, an inverted pedal a press."""
        for (port, raw), held in list(self._held.items()):
            if key_of(raw, port) not in still_held.strikes:
                held.is_pressed = False
                for release in held.sent.release(now, centres=centres):
                    self.send(release)
                if not held.sent:
                    del self._held[port, raw]

    def receive(self, event: Event) -> None:
        raw = event.raw
        if not self._rules and not self._held:
            self._pass(event)
        elif raw[0] & 0xF0 == _KEY_PRESSURE:
            self._route_key_pressure(event)
        elif raw[0] < 0xF0:
            self._rewrite(event)
        elif raw[0] == EXTENDED and any(self._rules_for(e.raw) for e in to_plain(event)):
            for message in to_plain(event):
                self._rewrite(message)
        else:
            self._pass(event)

    def _rules_for(self, raw: bytes) -> list[RemapRule]:
        return [rule for rule in self._rules if rule.source.matches(raw)]

    def _pass(self, event: Event) -> None:
        self._passed.follow(event.raw, event.port)
        self.send(event)

    def _rewrite(self, event: Event) -> None:
        raw, control = event.raw, _control_of(event)
        if ends_all_notes(raw):
            self._release_keys(event)
        held = self._held.pop(control, None) or _NotesHeldByRemapRule(self._rules_for(raw))
        # Pads and some switches send no release, so a second hit says that the first is over.
        is_hit = starts_note(raw) or (
            raw == held.last and raw[0] & 0xF0 == CONTROL and raw[2] == 127
        )
        if is_hit and held.rules != self._rules_for(raw):
            self._release(held, event.date)
            held = _NotesHeldByRemapRule(self._rules_for(raw))
        if starts_note(raw) and held.rules and (key := key_of(raw, event.port)):
            for _ in range(self._passed.strikes.get(key, 0)):
                self._pass(release_of(key, event.date))
        if not held.rules or key_of(raw, event.port) in self._passed.strikes:
            self._pass(event)
        elif self._timeline.is_releasing and not (raw[0] < 0xA0 and held.sent):
            self._release(held, event.date)
        else:
            self._apply(held, event, is_hit)

    def _apply(self, held: _NotesHeldByRemapRule, event: Event, is_hit: bool) -> None:
        raw = event.raw
        for rule in held.rules:
            is_value = rule.target and rule.target.status != NOTE_ON and self._timeline.is_releasing
            for message in () if is_value else _rule_output(rule, raw, held.is_pressed, is_hit):
                held.sent.follow(message, event.port)
                self.send(Event(message, event.date, event.port))
        if self._timeline.is_releasing and not any(map(is_note, held.sent.strikes)):
            self._release(held, event.date)
        held.is_pressed, held.last = raw[0] & 0xF0 != PROGRAM and _is_pressed(raw), raw
        is_current = held.rules == self._rules_for(raw)
        if held.sent or (held.is_pressed and is_current):
            self._held[_control_of(event)] = held

    def _release(self, held: _NotesHeldByRemapRule, date: int) -> None:
        """Release what the control holds. A volume or a program that it has set stays."""
        with self._timeline.releasing():
            for release in held.sent.release(date):
                self.send(release)

    def _route_key_pressure(self, pressure: Event) -> None:
        """Send a key's pressure where its note goes."""
        status, number, value = pressure.raw
        note = Event(bytes([status & 0x8F, number, 64]), pressure.date, pressure.port)
        held = self._held.get(_control_of(note))
        rules = held.rules if held else self._rules_for(note.raw)
        if not rules or key_of(note.raw, note.port) in self._passed.strikes:
            self._pass(pressure)
            return
        for target in [rule.target for rule in rules if rule.target]:
            if target.status == NOTE_ON and target.number is not None:
                channel = status & 15 if target.channel is None else target.channel
                raw = bytes([_KEY_PRESSURE | channel, target.number, value])
                self.send(Event(raw, pressure.date, pressure.port))

    def _release_keys(self, all_off: Event) -> None:
        """Release the remapped keys of a channel, since rules may have moved them to another."""
        status = 0x80 | all_off.channel
        for port, raw in [control for control in self._held if control[0] == all_off.port]:
            if raw[0] == status:
                strikes = self._held[port, raw].sent.strikes
                for _ in range(max((n for key, n in strikes.items() if is_note(key)), default=1)):
                    self._rewrite(Event(raw, all_off.date, port))


def _control_of(event: Event) -> _Control:
    raw = event.raw
    if raw[0] < 0xA0:
        return event.port, bytes([raw[0] & 0x8F, raw[1], 64])
    return event.port, raw[:2] if raw[0] < PRESSURE else raw[:1] + b"\0"


def _is_pressed(raw: bytes) -> bool:
    if raw[0] < 0xA0:
        return raw[0] >= NOTE_ON and raw[2] > 0
    return raw[0] & 0xF0 == PROGRAM or raw[-1] >= (96 if raw[0] >= BEND else 64)


def _rule_output(rule: RemapRule, raw: bytes, was_pressed: bool, is_hit: bool) -> list[bytes]:
    source, target = rule
    if not target:
        return []
    channel = raw[0] & 15 if target.channel is None else target.channel
    head = bytes([target.status | channel, *([] if target.number is None else [target.number])])
    is_pressed = _is_pressed(raw)
    if target.status == NOTE_ON:
        fraction = (raw[2] - 1) / 126 if source.status == NOTE_ON else 1
        on = head + bytes([_scaled(max(fraction, 0), target)])
        off = bytes([0x80 | channel, head[1], 64])
        if source.status == PROGRAM:
            return [on, off]
        if source.status == NOTE_ON:  # a release keeps its form
            return [on if is_pressed else bytes([raw[0] & 0xF0 | channel, head[1], raw[2]])]
        if is_hit and was_pressed:
            return [off, on]
        return [on if is_pressed else off] * (is_pressed != was_pressed)
    if target.status == PROGRAM and target.number is not None:
        return [head] * (is_hit or (is_pressed and not was_pressed))
    value = _scaled(_fraction_of(source, raw, is_centred=target.status == BEND), target)
    if target.status == BEND:
        return [head + bytes([value + 8192 & 127, value + 8192 >> 7])]
    return [head + bytes([value])]


def _fraction_of(source: RuleSide, raw: bytes, is_centred: bool) -> float:
    """Return the source's value from 0 to 1. A key, or one program, is a switch."""
    if source.status == BEND:
        return (raw[1] | raw[2] << 7) / 16383
    if source.status == NOTE_ON or (source.status == PROGRAM and source.number is not None):
        return _is_pressed(raw)
    is_middle = is_centred and source.status == CONTROL and raw[-1] == 64
    return 8192 / 16383 if is_middle else raw[-1] / 127


def _scaled(fraction: float, target: RuleSide) -> int:
    low, high = target.span or target.limits
    return round(low + fraction * (high - low))

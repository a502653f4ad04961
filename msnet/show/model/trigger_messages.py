"""Matches incoming messages against a trigger."""

from typing import NamedTuple

from msnet.errors import MsnetError, printable
from msnet.model.message_text import parse_message_text
from msnet.show.model.records import SceneTrigger
from msnet_protocol.midi.event import Event
from msnet_protocol.units import MS, NEVER

_MAX_TEXT_LENGTH = 200
_PRESSED = 64
_NOTE_OFF, _NOTE_ON, _CONTROL, _PROGRAM = 0x80, 0x90, 0xB0, 0xC0
_SONG_SELECT = 0xF3
_BOUNCE_TIME = 30 * MS


class TriggerMessagePattern:
    """A key, a pedal or any one message. A field that its text leaves out matches any value."""

    def __init__(self, text: str) -> None:
        phrases = parse_message_text(text) if len(text) <= _MAX_TEXT_LENGTH else []
        if len(phrases) != 1 or phrases[0].event.type == "note":
            raise MsnetError(
                f"{printable(text[:60])!r} is not one message. "
                "Give one such as `control_change 80` or `note_on A0`."
            )
        (event, left_out), self._value = phrases[0], 0
        for field in sorted(left_out & {"note", "control"}):
            raise MsnetError(f"{event.type} lacks its {field}. Add that number.")
        self.example = event.raw
        self._moved_at = -NEVER  # when its contacts last closed or opened
        self._status = _status_of(event.raw)
        self._mask = 0xF0 if "channel" in left_out else 0xFF
        self._is_key = event.raw[0] < 0xA0
        self._takes_any_value = bool(left_out - {"channel"})
        if self._takes_any_value and event.raw[0] & 0xF0 == _CONTROL:
            self.example = event.raw[:2] + b"\x7f"

    def concerns(self, raw: bytes) -> bool:
        """Return whether a message comes from this switch. A key's release does too."""
        if self._is_key:
            is_ours = raw[0] & 0xEF & self._mask == self._status & 0xEF & self._mask
            return is_ours and raw[1] == self.example[1]
        if raw[0] & self._mask != self._status & self._mask:
            return False
        if self._takes_any_value:
            return self._status & 0xF0 != _CONTROL or raw[1] == self.example[1]
        return raw[1:] == self.example[1:]

    def is_pressed_by(self, event: Event) -> bool:
        """Return whether the event `fires`, ignoring the bounce of a contact that just moved."""
        was_down, fires = self._value >= _PRESSED, self.fires(event.raw)
        if event.raw[0] >= _PROGRAM:
            return fires
        is_settled = event.date - self._moved_at >= _BOUNCE_TIME
        if fires or self._is_key or was_down != (self._value >= _PRESSED):
            self._moved_at = event.date
        return fires and is_settled

    def fires(self, raw: bytes) -> bool:
        """Return whether a message of this switch is a press. A pedal's sweep down fires once."""
        if self._is_key:
            return _status_of(raw) & 0xF0 == self._status & 0xF0
        if not self._takes_any_value or self._status & 0xF0 != _CONTROL:
            return True
        last, self._value = self._value, raw[2]
        return raw[2] >= _PRESSED and (last < _PRESSED or last == raw[2])  # some send no release


class SceneTriggerAction(NamedTuple):
    """A step through the scenes, a scene's index, or neither for a swallowed message."""

    step: int = 0
    place: int | None = None


class SceneTriggerMatcher:
    def __init__(self, trigger: SceneTrigger) -> None:
        texts = {1: trigger.next, -1: trigger.previous}
        self._switches = {step: TriggerMessagePattern(text) for step, text in texts.items() if text}
        self._numbered = {_SONG_SELECT} if trigger.songs else set()  # statuses that name a scene
        if trigger.programs is not None:
            self._numbered.add(_PROGRAM | trigger.programs)

    def action_for(self, event: Event) -> SceneTriggerAction | None:
        """Return the action for an event, or None if it is not meant for the trigger."""
        action = None
        for step, switch in self._switches.items():
            if switch.concerns(event.raw):
                if switch.is_pressed_by(event):
                    return SceneTriggerAction(step)
                action = SceneTriggerAction()
        is_number = event.raw[0] in self._numbered
        return action or (SceneTriggerAction(place=event.raw[1]) if is_number else None)


def check_trigger(trigger: SceneTrigger) -> None:
    switches = [TriggerMessagePattern(text) for text in (trigger.next, trigger.previous) if text]
    if not switches and trigger.programs is None and not trigger.songs:
        raise MsnetError(
            "the trigger listens for nothing. Give --next, --previous, --programs or --songs."
        )
    for one, other in (switches, switches[::-1]) if len(switches) == 2 else ():
        if one.concerns(other.example) and one.fires(other.example):
            raise MsnetError("one message would call both next and previous. Choose two.")


def overlap(one: SceneTrigger, other: SceneTrigger) -> bool:
    """Return whether two triggers would take the same message."""
    for ours, theirs in ((one, other), (other, one)):
        examples = [
            TriggerMessagePattern(text).example for text in (ours.next, ours.previous) if text
        ]
        examples += [bytes([_SONG_SELECT, 0])] * ours.songs
        examples += [] if ours.programs is None else [bytes([_PROGRAM | ours.programs, 0])]
        if any(SceneTriggerMatcher(theirs).action_for(Event(raw)) for raw in examples):
            return True
    return False


def _status_of(raw: bytes) -> int:
    return raw[0] & 0x0F | _NOTE_OFF if raw[0] & 0xF0 == _NOTE_ON and not raw[2] else raw[0]

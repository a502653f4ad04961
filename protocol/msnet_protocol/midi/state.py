"""The settings that messages have made on an instrument, and the messages that restore them.

The player's chase, repair after a loss and a spare's takeover all use it. Settings are kept in the
order in which they were last made, and are made again in that order.
"""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple, Self

from msnet_protocol.midi import mpe
from msnet_protocol.midi.channel import (
    AFTER_RESET,
    BANK,
    DATA_ENTRY,
    INCREMENTS,
    NRPN,
    RPN,
    SELECTORS,
    BankAndParameterSelection,
    Pairs,
    messages_of,
)
from msnet_protocol.midi.held import ALL_NOTES_OFF, ALL_SOUND_OFF, RESET_CONTROLLERS

_MAX_STEPS = 16_383  # a parameter has no more values
_MAX_STEPS_RESENT = 100  # more would not fit a packet
_FOR_THE_NEXT_NOTE = 84, 88  # portamento control, and the velocity's low byte
_ZONE_SIZE = (RPN, 0), (RPN - 1, mpe.ZONE_SIZE)
_BEND_RANGE = (RPN, 0), (RPN - 1, 0)
# The key of each controller: a low byte shares its high byte's, and a mode its opposite's.
_CONTROL_KEYS = bytes(n - 32 if 32 < n < 64 else n & ~1 if n > 123 else n for n in range(128))


class InstrumentSetting(NamedTuple):
    """One thing that was set: a program, a controller, a wheel or a parameter."""

    values: tuple[bytes, ...]  # the last message of each of its controllers, the latest last
    selected: Pairs = ()  # the bank or the parameter
    steps: int = 0  # of data increment, since those values

    def with_value(self, raw: bytes) -> "InstrumentSetting":
        return InstrumentSetting(
            (*(each for each in self.values if each[1] != raw[1]), raw), self.selected
        )


_UNSET = InstrumentSetting(())


class InstrumentState:
    """The settings of one port. A setting's key begins with a status byte of its channel."""

    def __init__(self) -> None:
        self.settings: dict[bytes, InstrumentSetting] = {}
        self.selections = defaultdict[int, BankAndParameterSelection](
            BankAndParameterSelection
        )  # by channel
        self.last_set = b""  # the key of the last setting that was made

    def blank(self) -> Self:
        return type(self)()

    def copy(self) -> Self:
        clone = self.blank()
        clone.settings = self.settings.copy()
        clone.selections.update(
            {n: BankAndParameterSelection(each) for n, each in self.selections.items()}
        )
        return clone

    def follow(self, raw: bytes) -> None:
        """Track any channel message."""
        if raw[0] >= 0xD0:
            self._set(raw[:1], InstrumentSetting((raw,)))
        elif raw[0] >= 0xC0:
            self._set(raw[:1], InstrumentSetting((raw,), self.selections[raw[0] & 15].bank))
        elif raw[0] >= 0xB0:
            self._follow_control(raw)

    def mark_unknown(self, raw: bytes) -> None:
        """Forget whatever a message would have set, since it may not have arrived."""
        touched, channel = self.blank(), raw[0] & 15
        touched.follow(raw)
        control = raw[1] if raw[0] & 0xF0 == 0xB0 else None
        keys, selection = list(touched.settings), self.selections[channel]
        if control == RESET_CONTROLLERS:
            keys += [_key_of(each) for each in _reset_values(channel)]
        if control in (*DATA_ENTRY, *INCREMENTS) or touched.selections[channel]:
            of_channel = [key for key in self.settings if key[0] == raw[0] and len(key) > 2]
            keys += [key for key in of_channel if control not in BANK and self.settings[key].values]
        for each in list(
            selection if control == RESET_CONTROLLERS else touched.selections[channel]
        ):
            selection.pop(each, None)
        for key in keys:
            self.settings.pop(key, None)

    def last_of(self, status: int, control: int | None = None) -> bytes | None:
        """Return the last message that set a program, a wheel, or that controller."""
        if control in BANK:
            found = messages_of(status & 15, self.selections[status & 15].pairs(control))
            return found[0] if found else None
        key = bytes([status] if control is None else [status, _CONTROL_KEYS[control]])
        last = self.settings.get(key, _UNSET).values[::-1]
        if control is not None and control >= 32:
            last = last[:1]  # a high byte resets the low one
        return next((raw for raw in last if control in (None, raw[1])), None)

    def sync_follower(self, follower: Self) -> list[bytes]:
        """Bring `follower` to this state, and return the messages that do so."""
        sent: list[bytes] = []

        def send(messages: tuple[bytes, ...]) -> None:
            for raw in messages:
                follower.follow(raw)
            sent.extend(messages)

        for key, setting in self.settings.items():
            theirs = follower.settings.get(key, _UNSET)
            if theirs != setting and follower._can_address(key, setting):
                send(_updates(key, setting, theirs))
                follower.settings[key] = setting
        for channel, selection in self.selections.items():
            send(messages_of(channel, self._reselection(selection, follower.selections[channel])))
        return sent

    def messages(self) -> list[bytes]:
        return self.sync_follower(self.blank())

    def parts(self, channel: int, max_bytes: int) -> Iterator[bytes]:
        """Yield one channel's messages, in one or more parts that can each be applied alone."""
        part, size = self.blank(), 0
        part.selections[channel] = self.selections[channel]
        for key, setting in self.settings.items():
            if key[0] & 15 == channel and abs(setting.steps) <= _MAX_STEPS_RESENT:
                cost = 3 * (len(setting.values) + len(setting.selected) + abs(setting.steps))
                if size + cost > max_bytes:
                    yield b"".join(part.messages())
                    part.settings, size = {}, 0
                part.settings[key] = setting
                size += cost
        yield b"".join(part.messages())

    def _set(self, key: bytes, setting: InstrumentSetting) -> None:
        self.settings.pop(key, None)
        self.settings[key], self.last_set = setting, key

    def _set_control(self, raw: bytes) -> None:
        key = _key_of(raw)
        is_pair = 0 < key[1] < 32
        self._set(
            key,
            self.settings.get(key, _UNSET).with_value(raw)
            if is_pair
            else InstrumentSetting((raw,)),
        )

    def _follow_control(self, raw: bytes) -> None:
        channel, control = raw[0] & 15, raw[1]
        if control in BANK or control in SELECTORS:
            self.selections[channel].select(control, raw[2])
        elif control in DATA_ENTRY or control in INCREMENTS:
            self._enter_data(raw, self.selections[channel].parameter)
        elif control == RESET_CONTROLLERS:
            self.selections[channel].deselect()
            for rest in [each for each in _reset_values(channel) if _key_of(each) in self.settings]:
                self.follow(rest)
        elif control not in (ALL_SOUND_OFF, ALL_NOTES_OFF, *_FOR_THE_NEXT_NOTE):
            self._set_control(raw)

    def _enter_data(self, raw: bytes, parameter: Pairs) -> None:
        if not parameter:
            if raw[1] in DATA_ENTRY:  # on some gear it is a fader like any other
                self._set_control(raw)
            return
        if [value for _, value in parameter] == [127, 127]:
            return
        key = _parameter_key(raw[0] & 15, parameter)
        old = self.settings.get(key) or InstrumentSetting((), parameter)
        if raw[1] in DATA_ENTRY:
            self._set(key, old.with_value(raw))
        else:
            steps = old.steps + (1 if raw[1] == INCREMENTS[0] else -1)
            self._set(key, old._replace(steps=max(-_MAX_STEPS, min(steps, _MAX_STEPS))))
        manager = raw[0] & 15
        if parameter == _ZONE_SIZE and raw[1] == DATA_ENTRY[0] and manager in mpe.MANAGERS:
            for channel in (manager, *mpe.members_of(manager, raw[2])):
                self._reset_bend_range(channel, 2 if channel == manager else 48)

    def _reset_bend_range(self, channel: int, semitones: int) -> None:
        """Reset it as MPE zone set-up does. It is stored, since the same set-up is not resent."""
        if old := self.settings.get(key := _parameter_key(channel, _BEND_RANGE)):
            values = (
                raw[:2] + bytes([semitones * (raw[1] == DATA_ENTRY[0])]) for raw in old.values
            )
            self._set(key, InstrumentSetting(tuple(values), old.selected))

    def _can_address(self, key: bytes, setting: InstrumentSetting) -> bool:
        """Return False if a parameter's number was sent in part, and more is selected by now."""
        if key[0] & 0xF0 != 0xB0:
            return True
        selection = self.selections[key[0] & 15]
        if len(setting.selected) == 1:
            return setting.selected[0][0] ^ 1 not in selection
        return bool(setting.selected) or key[1] != DATA_ENTRY[0] or not selection.family

    def _reselection(
        self, ours: BankAndParameterSelection, theirs: BankAndParameterSelection
    ) -> Pairs:
        pairs = [pair for pair in ours.bank if pair not in theirs.bank]
        last_family = theirs.family
        for family in sorted((RPN, NRPN), key=lambda each: each == ours.family):
            number = ours.pairs(family, family - 1)
            if not set(number) <= theirs.items() or family == ours.family != last_family:
                pairs += number
                last_family = family
        return tuple(pairs)


def _key_of(raw: bytes) -> bytes:
    return raw[:1] if raw[0] >= 0xC0 else bytes([raw[0], _CONTROL_KEYS[raw[1]]])


def _parameter_key(channel: int, parameter: Pairs) -> bytes:
    return b"".join(messages_of(channel, parameter))


def _reset_values(channel: int) -> list[bytes]:
    """Return the messages that "reset all controllers" stands for."""
    wheels = bytes([0xE0 | channel, 0, 64]), bytes([0xD0 | channel, 0])
    return [*messages_of(channel, tuple(AFTER_RESET.items())), *wheels]


def _updates(key: bytes, ours: InstrumentSetting, theirs: InstrumentSetting) -> tuple[bytes, ...]:
    channel, values, steps = key[0] & 15, ours.values, ours.steps
    if not values or (values, ours.selected) == (theirs.values, theirs.selected):
        values, steps = (), steps - theirs.steps
    elif not ours.selected and len(values) == 2 and theirs.with_value(values[1]) == ours:
        values = values[1:]
    step = bytes([0xB0 | channel, INCREMENTS[steps < 0], 0])
    return *messages_of(channel, ours.selected), *values, *[step] * abs(steps)

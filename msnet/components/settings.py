"""The kinds of setting. One declaration gives the check, help, saved form and MAG number."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Generic, Self, TypeVar

from msnet.errors import MsnetError, did_you_mean, is_printable, printable
from msnet.model.numbers import MAX_POSITION, parse_decimal, parse_note, parse_position, parse_time
from msnet_protocol.units import MS

T = TypeVar("T", int, float, str, bool)

MAX_TEXT_LENGTH = 200


class ComponentSetting(Generic[T]):
    is_of_scenes = True
    is_stored = True

    def __init__(self, default: T, help: str) -> None:
        self.default: T = default
        self.help = help
        self.name = ""

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __get__(self, component: object, owner: type) -> T:
        # Reached only until the component has a value of its own, which shadows this.
        return self if component is None else self.default  # type: ignore[return-value]

    def outside_scenes(self) -> Self:
        self.is_of_scenes = False
        return self

    def is_for_scene(self, value: T) -> bool:
        return self.is_of_scenes

    def check(self, value: object) -> T:
        """Validate a number, a flag or typed text, and return the value in its normal form."""
        raise NotImplementedError

    def describe(self) -> dict[str, Any]:
        return {"name": self.name, "default": self.default, "help": self.help}

    def _refuse(self, value: object, allowed: str) -> MsnetError:
        return MsnetError(f"{self.name} cannot be {printable(str(value))[:40]}: {allowed}")


N = TypeVar("N", int, float)


class Number(ComponentSetting[N]):
    """A number within a range. It is an integer unless its default is a float."""

    def __init__(self, default: N, low: N, high: N, help: str) -> None:
        super().__init__(default, help)  # type: ignore[arg-type]
        self._low: N = low
        self._high: N = high

    def check(self, value: object) -> N:
        kind = type(self.default)
        try:
            number = self._read(str(value))
        except ValueError:
            number = float("nan")
        if not self._low <= number <= self._high or kind(number) != number:
            what = "a whole number" if kind is int else "a number"
            raise self._refuse(value, f"it is {what} from {self._low:g} to {self._high:g}.")
        return kind(number)

    def describe(self) -> dict[str, Any]:
        return super().describe() | {"low": self._low, "high": self._high}

    def _read(self, text: str) -> float:
        return parse_time(text, MS) if self.name.endswith("_ms") else parse_decimal(text)


class NoteSetting(Number[int]):
    """A note, given as a number or as a name such as C4."""

    def __init__(self, default: int, help: str) -> None:
        super().__init__(default, 0, 127, help)

    def _read(self, text: str) -> float:
        return parse_note(text) if text.strip()[:1].isalpha() else float(text)


class PlaybackPositionSetting(Number[float]):
    """A playback position in seconds. It moves by itself, so it is never stored."""

    is_of_scenes = is_stored = False

    def __init__(self, help: str) -> None:
        super().__init__(0.0, 0.0, MAX_POSITION, help)

    def _read(self, text: str) -> float:
        return parse_position(text)


class Choice(ComponentSetting[str]):
    """One of a list of words. The first is the default."""

    def __init__(self, choices: list[str], help: str) -> None:
        super().__init__(choices[0], help)
        self._choices = {choice.casefold(): choice for choice in choices}

    def check(self, value: object) -> str:
        word = str(value).strip().casefold()
        if word not in self._choices:
            choices = ", ".join(self._choices.values())
            raise self._refuse(value, f"it is one of {choices}.{did_you_mean(word, self._choices)}")
        return self._choices[word]

    def describe(self) -> dict[str, Any]:
        return super().describe() | {"choices": list(self._choices.values())}


class Flag(ComponentSetting[bool]):
    def check(self, value: object) -> bool:
        word = str(value).strip().lower()
        if word not in ("on", "true", "yes", "1", "off", "false", "no", "0"):
            raise self._refuse(value, "it is on or off.")
        return word in ("on", "true", "yes", "1")


class Text(ComponentSetting[str]):
    """A line of text. `parse`, if given, raises ValueError for an invalid one."""

    max_length = MAX_TEXT_LENGTH

    def __init__(self, default: str, help: str, parse: Callable[[str], object] = str) -> None:
        super().__init__(default, help)
        self._parse = parse

    def check(self, value: object) -> str:
        text = str(value).strip()
        if len(text) > self.max_length or not is_printable(text):
            raise self._refuse(value, f"it is plain text of up to {self.max_length} characters.")
        try:
            self._parse(text)
        except (ValueError, MsnetError) as error:
            raise self._refuse(value, str(error)) from None
        return text

"""The general process."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator, Sequence
from fractions import Fraction
from typing import Any, Protocol, Self, TypeAlias

from msnet_protocol.midi.event import Event
from msnet_protocol.units import MS

LEAD = 30 * MS  # each step runs this far ahead of its date, so the node can play it on the dot

Parameter: TypeAlias = "float | Callable[[], float] | Iterator[float] | Sequence[float] | Process"


class Player(Protocol):
    """A `Client` or a `BlockingClient`."""

    def now(self) -> int: ...
    def send(self, event: Event, at: int | None = None) -> None: ...
    def call_at(self, date: int, function: Callable[..., object], *arguments: Any) -> object: ...


class Process:
    """Calls `action` every `deltat` microseconds, `count` times or for ever.

    A parameter is a constant, a function, an iterator, a list (which goes round) or another
    process (which gives its `value`). It is read anew at each step, and can be assigned at any
    time. A process falls asleep when an iterator runs out.
    """

    def __init__(
        self, client: Player, action: Callable[[], Any], deltat: Parameter, count: int | None = None
    ) -> None:
        self.action = action
        self.deltat = deltat
        self.count = count
        self.value: Any = None  # what the last step returned
        self.date = 0  # of the step that is running, or ran last
        self._client = client
        self._waking: object = None
        self._cycles: dict[str, tuple[object, Iterator[Any]]] = {}

    @property
    def is_awake(self) -> bool:
        return self._waking is not None

    def wake(self, at: int | None = None) -> Self:
        """Start from the beginning, at a date or now."""
        date = self._client.now() + LEAD if at is None else at
        self._cycles.clear()
        self._waking = waking = object()
        self._client.call_at(date - LEAD, self._step, waking, Fraction(date), 0)
        return self

    def sleep(self) -> None:
        self._waking = None

    def _read(self, name: str) -> Any:
        parameter = getattr(self, name)
        if isinstance(parameter, Process):
            return parameter.value
        if isinstance(parameter, Sequence):
            if self._cycles.get(name, (None,))[0] is not parameter:
                self._cycles[name] = parameter, itertools.cycle(parameter)
            parameter = self._cycles[name][1]
        if isinstance(parameter, Iterator):
            return next(parameter)
        return parameter() if callable(parameter) else parameter

    def _play(self, number: int) -> Any:
        return self.action()

    def _step(self, waking: object, date: Fraction, number: int) -> None:
        """Dates are summed exactly and from each other, never from the clock, so none drifts."""
        if waking is not self._waking:
            return
        self.date = round(date)
        try:
            if self.count is not None and number >= self.count:
                raise StopIteration
            self.value = self._play(number)
            deltat = Fraction(self._read("deltat"))
            if deltat < 0:
                raise ValueError(f"deltat {float(deltat)} is out of range: it cannot be negative")
        except StopIteration:
            self.sleep()
        except BaseException:
            self.sleep()
            raise
        else:
            self._client.call_at(
                round(date + deltat) - LEAD, self._step, waking, date + deltat, number + 1
            )

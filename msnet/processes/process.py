"""The base class of processes."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator, Sequence
from fractions import Fraction
from typing import Any, Protocol, Self, TypeAlias

from msnet_protocol.midi.event import Event
from msnet_protocol.units import MS

LEAD = 30 * MS  # each step runs this far ahead of its date, so the node can play it on time

Parameter: TypeAlias = "float | Callable[[], float] | Iterator[float] | Sequence[float] | Process"


class ProcessOutputClient(Protocol):
    """A `Client` or a `BlockingClient`."""

    def now(self) -> int: ...
    def send(self, event: Event, at: int | None = None) -> None: ...
    def call_at(self, date: int, function: Callable[..., object], *arguments: Any) -> object: ...


class Process:
    """A process that calls `action` every `deltat` microseconds, `count` times or for ever.

    A parameter is a constant, a function, an iterator, a list (which goes round) or another
    process (which gives its `value`). It is read anew at each step, and can be assigned at any
    time. A process falls asleep when an iterator runs out.
    """

    def __init__(
        self,
        client: ProcessOutputClient,
        action: Callable[[], Any],
        deltat: Parameter,
        count: int | None = None,
    ) -> None:
        self.action = action
        self.deltat = deltat
        self.count = count
        self.value: Any = None  # what the last step returned
        self.date = 0  # of the step that is running, or ran last
        self._client = client
        self._run_token: object = None
        self._cycles: dict[str, tuple[object, Iterator[Any]]] = {}

    @property
    def is_awake(self) -> bool:
        return self._run_token is not None

    def wake(self, at: int | None = None) -> Self:
        """Start from the beginning, at a date or now."""
        date = self._client.now() + LEAD if at is None else at
        self._cycles.clear()
        self._run_token = run_token = object()
        self._client.call_at(date - LEAD, self._step, run_token, Fraction(date), 0)
        return self

    def sleep(self) -> None:
        self._run_token = None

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

    def _step(self, run_token: object, date: Fraction, number: int) -> None:
        # Dates are summed exactly and from each other, never from the clock, so none drifts.
        if run_token is not self._run_token:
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
                round(date + deltat) - LEAD, self._step, run_token, date + deltat, number + 1
            )

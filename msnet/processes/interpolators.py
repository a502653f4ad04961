"""Processes whose `value` moves smoothly. Each may also hand it to an `action` at every step."""

from collections.abc import Callable, Sequence

from msnet.processes.process import Parameter, Process, ProcessOutputClient
from msnet_protocol.units import MS

_Action = Callable[[float], object] | None


class _Interpolator(Process):
    def __init__(
        self, client: ProcessOutputClient, deltat: Parameter, action: _Action, first: float
    ) -> None:
        super().__init__(client, lambda: None, deltat)
        self.value = first
        self._on_value = action
        self._started = 0

    def _value_at(self, elapsed: int, is_first: bool) -> float:
        raise NotImplementedError

    def _play(self, number: int) -> float:
        if number == 0:
            self._started = self.date
        value = self._value_at(self.date - self._started, number == 0)
        if self._on_value:
            self._on_value(value)
        return value

    def _progress(self, elapsed: int, duration: float) -> float:
        if elapsed < duration:
            return elapsed / duration
        self.sleep()
        return 1


class Ramp(_Interpolator):
    """A value that goes from `start` to `end` in `duration`, and stays there."""

    def __init__(
        self, client: ProcessOutputClient, start: Parameter, end: Parameter, duration: Parameter,
        deltat: Parameter = 20 * MS, action: _Action = None,
    ) -> None:  # fmt: skip
        super().__init__(client, deltat, action, start if isinstance(start, int | float) else 0)
        self.start, self.end, self.duration = start, end, duration

    def _value_at(self, elapsed: int, is_first: bool) -> float:
        start, end = self._read("start"), self._read("end")
        return float(start + (end - start) * self._progress(elapsed, self._read("duration")))


class Table(_Interpolator):
    """A value that goes once through `table` in `duration`, and stays at the last entry."""

    def __init__(
        self, client: ProcessOutputClient, table: Sequence[float], duration: Parameter,
        deltat: Parameter = 20 * MS, action: _Action = None,
    ) -> None:  # fmt: skip
        if not table:
            raise ValueError("the table is empty: it needs at least one value")
        super().__init__(client, deltat, action, table[0])
        self.table, self.duration = table, duration

    def _value_at(self, elapsed: int, is_first: bool) -> float:
        last = len(self.table) - 1
        index, fraction = divmod(last * self._progress(elapsed, self._read("duration")), 1)
        before, after = self.table[int(index)], self.table[min(int(index) + 1, last)]
        return before + (after - before) * fraction


class Breakpoints(_Interpolator):
    """A value that glides to a new `target` every `period`."""

    def __init__(
        self, client: ProcessOutputClient, target: Parameter, period: Parameter,
        deltat: Parameter = 20 * MS, action: _Action = None,
    ) -> None:  # fmt: skip
        super().__init__(client, deltat, action, 0)
        self.target, self.period = target, period

    def _value_at(self, elapsed: int, is_first: bool) -> float:
        if is_first:
            self._to = self._from = 0, self._read("target")
        while elapsed >= self._to[0]:
            self._from = self._to
            self._to = self._to[0] + max(1, self._read("period")), self._read("target")
        (start, before), (end, after) = self._from, self._to
        return float(before + (after - before) * (elapsed - start) / (end - start))

"""Keeps one direction of a device open while it is wanted, and retries while opening fails."""

from collections.abc import Callable

from msnet.drivers.device import DeviceError
from msnet.kernel.timeline import TimedCallScheduler
from msnet_protocol.units import MS

RETRY_TIME = 500 * MS
_LINGER_TIME = 20 * MS  # after its last use, in case more is coming


class DeviceOpener:
    """The opener of one direction of a device.

    `is_busy` keeps it open. `on_change` is called when it opens, and when `error` changes.
    """

    def __init__(
        self,
        timeline: TimedCallScheduler,
        open: Callable[[], None],
        close: Callable[[], None],
        is_busy: Callable[[], bool],
        on_change: Callable[[], None],
    ) -> None:
        self.is_open = self.is_wanted = False
        self.error: DeviceError | None = None
        self._timeline = timeline
        self._open, self._close = open, close
        self._is_busy = is_busy
        self._on_change = on_change
        self._is_check_scheduled = self._was_used = False

    def want(self, is_wanted: bool) -> None:
        if is_wanted != self.is_wanted:
            self.is_wanted = is_wanted
            self._update()

    def use(self) -> bool:
        """Return whether it is open. One that is not wanted opens for a moment."""
        self._was_used = True
        if not self.is_open and not self.error:
            self._try_open()
        return self.is_open

    def fail(self, error: DeviceError) -> None:
        self.close()
        self._set_error(error)
        self._schedule_check()

    def reopen(self) -> None:
        self.close()
        self._update()

    def close(self) -> None:
        if self.is_open:
            self.is_open = False
            self._close()

    def _try_open(self) -> None:
        try:
            self._open()
        except DeviceError as error:
            self._set_error(error)
        else:
            self.is_open, self.error = True, None
            self._on_change()
        self._schedule_check()

    def _set_error(self, error: DeviceError | None) -> None:
        old, self.error = self.error, error
        if str(old) != str(error):
            self._on_change()

    def _update(self) -> None:
        if self.is_wanted and not self.is_open:
            self._try_open()
        elif not self.is_wanted:
            self._set_error(None)
            if self.is_open and not self._was_used and not self._is_busy():
                self.close()
            self._was_used = False
            self._schedule_check()

    def _schedule_check(self) -> None:
        if (self.error or self.is_open != self.is_wanted) and not self._is_check_scheduled:
            self._is_check_scheduled = True
            wait = RETRY_TIME if self.error else _LINGER_TIME
            self._timeline.at(self._timeline.now() + wait, self._check, None)

    def _check(self, _: None) -> None:
        self._is_check_scheduled = False
        self._update()

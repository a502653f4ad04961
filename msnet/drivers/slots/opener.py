"""One direction of a device: open while it is wanted, and tried again while that fails."""

from collections.abc import Callable

from msnet.drivers.device import DeviceError
from msnet.kernel.timeline import Timeline
from msnet_protocol.units import MS

RETRY_TIME = 500 * MS
_LINGER_TIME = 20 * MS  # after its last use, in case more is coming


class DeviceOpener:
    """`is_busy` keeps it open. `on_change` is told when it opens, and when `error` changes."""

    def __init__(
        self,
        timeline: Timeline,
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
        self._is_review_planned = self._was_used = False

    def want(self, is_wanted: bool) -> None:
        if is_wanted != self.is_wanted:
            self.is_wanted = is_wanted
            self._settle()

    def use(self) -> bool:
        """Say whether it is open. One that is not wanted opens for a moment."""
        self._was_used = True
        if not self.is_open and not self.error:
            self._try()
        return self.is_open

    def fail(self, error: DeviceError) -> None:
        self.shut()
        self._set(error)
        self._plan_review()

    def reopen(self) -> None:
        self.shut()
        self._settle()

    def shut(self) -> None:
        if self.is_open:
            self.is_open = False
            self._close()

    def _try(self) -> None:
        try:
            self._open()
        except DeviceError as error:
            self._set(error)
        else:
            self.is_open, self.error = True, None
            self._on_change()
        self._plan_review()

    def _set(self, error: DeviceError | None) -> None:
        old, self.error = self.error, error
        if str(old) != str(error):
            self._on_change()

    def _settle(self) -> None:
        if self.is_wanted and not self.is_open:
            self._try()
        elif not self.is_wanted:
            self._set(None)
            if self.is_open and not self._was_used and not self._is_busy():
                self.shut()
            self._was_used = False
            self._plan_review()

    def _plan_review(self) -> None:
        if (self.error or self.is_open != self.is_wanted) and not self._is_review_planned:
            self._is_review_planned = True
            wait = RETRY_TIME if self.error else _LINGER_TIME
            self._timeline.at(self._timeline.now() + wait, self._review, None)

    def _review(self, _: None) -> None:
        self._is_review_planned = False
        self._settle()

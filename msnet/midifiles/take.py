"""A recording in progress. A thread of its own writes it, so that no note waits for the disk."""

import heapq
import itertools
import threading
import time
from collections import defaultdict, deque
from collections.abc import Callable, Iterator
from pathlib import Path

from msnet.errors import MsnetError
from msnet.midifiles.growing import RecordingFile, SourcedEvent, growing_file
from msnet.midifiles.playable_file import MAX_FILE_BYTES
from msnet_protocol.midi.event import Event
from msnet_protocol.midi.held import HeldNotes
from msnet_protocol.midi.plain import to_plain
from msnet_protocol.units import NEVER, SECOND

MAX_TAKE_BYTES = MAX_FILE_BYTES - 20 * 2**20  # with one more dump, it can still be played
MAX_UNWRITTEN_BYTES = 64 * 2**20
_EVENT_OVERHEAD_BYTES = 200  # in memory, beside its message
_WRITE_SECONDS, _FIRST_WRITE_SECONDS = 0.25, 0.02
_ACTIVE_SENSING = b"\xfe"

_in_progress: set["MidiRecording"] = set()


class MidiRecording:
    """A recording, dated from its first event. `choose_path` and `on_end` run in its thread.

    It ends when it is finished, or by itself with a `failure`. What was written stays.
    """

    def __init__(
        self,
        choose_path: Callable[[], Path],
        on_end: Callable[["MidiRecording"], object],
        earlier: "MidiRecording | None" = None,
    ) -> None:
        self.path: Path | None = None
        self.failure: MsnetError | None = None
        self._choose_path = choose_path
        self._on_end = on_end
        self._earlier = earlier  # the previous take, which must choose its file name first
        self._latest = 0, 0.0  # the last event's date, and when it left the queue
        self._file: RecordingFile | None = None
        self._unwritten: deque[tuple[str, Event | int]] = deque()  # a date releases all
        self._added_bytes = self._popped_bytes = 0  # each thread counts its own
        self._is_finishing = threading.Event()
        self._start: int | None = None
        self._held = defaultdict[str, HeldNotes](HeldNotes)
        self._note_ends: list[tuple[int, int, SourcedEvent]] = []  # a heap
        self._order = itertools.count()
        self._thread = threading.Thread(target=self._run, name="msnet-take")
        _in_progress.add(self)
        self._thread.start()

    @property
    def size(self) -> int:
        return self._file.size if self._file else 0

    @property
    def message_count(self) -> int:
        return self._file.message_count if self._file else 0

    @property
    def is_over(self) -> bool:
        return self not in _in_progress

    def add(self, source: str, event: Event) -> None:
        if self._added_bytes - self._popped_bytes > MAX_UNWRITTEN_BYTES:
            self.failure = self.failure or MsnetError("the disk is too slow. Choose another place.")
        if event.raw != _ACTIVE_SENSING and not self.failure:
            self._added_bytes += _EVENT_OVERHEAD_BYTES + len(event.raw)
            self._unwritten.append((source, event))

    def release_all(self, date: int) -> None:
        self._unwritten.append(("", date))

    def finish(self, date: int) -> None:
        """End the take. Notes that are still down end at `date`."""
        self.release_all(date)
        self._is_finishing.set()

    def wait(self) -> None:
        self._thread.join()

    def _run(self) -> None:
        try:
            if self._earlier:
                self._earlier.wait()
                self._earlier = None
            self._write_until_finished()
        except OSError as error:
            place = self.path or error.filename
            self.failure = MsnetError(f"cannot write {place}: {error.strerror}. Make room there.")
        except Exception as error:
            is_known = isinstance(error, MsnetError)
            self.failure = MsnetError(str(error) if is_known else f"the take failed ({error!r}).")
        finally:
            if self._file:
                self._file.close()
            _in_progress.discard(self)
            self._on_end(self)

    def _write_until_finished(self) -> None:
        while True:
            is_last = self._is_finishing.is_set() or self.failure
            if messages := [*self._pop_unwritten(), *self._note_ends_until(self._settled_date())]:
                if not self._file:
                    self.path = self._choose_path()
                    self._file = growing_file(self.path)
                self._file.add(messages)
            if is_last:
                return
            if self.size > MAX_TAKE_BYTES:
                raise MsnetError(f"{self.path} is as large as a take may be. Begin another.")
            self._is_finishing.wait(_WRITE_SECONDS if self._file else _FIRST_WRITE_SECONDS)

    def _settled_date(self) -> int:
        date, popped_at = self._latest
        return date + round((time.monotonic() - popped_at - _WRITE_SECONDS) * SECOND)

    def _pop_unwritten(self) -> Iterator[SourcedEvent]:
        for _ in range(len(self._unwritten)):
            source, event = self._unwritten.popleft()
            if isinstance(event, int):
                yield from self._releases(event - (self._start or 0))
                continue
            self._popped_bytes += _EVENT_OVERHEAD_BYTES + len(event.raw)
            self._start = event.date if self._start is None else self._start
            date = event.date - self._start
            self._latest = date, time.monotonic()
            yield from self._note_ends_until(date)
            self._held[source].follow(event.raw, event.port)
            for message in to_plain(Event(event.raw, date, event.port)):
                if message.date > date:
                    heapq.heappush(
                        self._note_ends, (message.date, next(self._order), (source, message))
                    )
                else:
                    yield source, message

    def _note_ends_until(self, date: int) -> Iterator[SourcedEvent]:
        while self._note_ends and self._note_ends[0][0] <= date:
            yield heapq.heappop(self._note_ends)[2]

    def _releases(self, date: int) -> Iterator[SourcedEvent]:
        yield from self._note_ends_until(date)
        for source, held in self._held.items():
            yield from ((source, release) for release in held.release(date, centres=False))
        yield from self._note_ends_until(NEVER)


def wait_for_finished_takes() -> None:
    for take in list(_in_progress):
        if take._is_finishing.is_set():
            take.wait()


def being_recorded() -> set[Path]:
    """Return the paths that this process is recording to."""
    wait_for_finished_takes()
    return {take.path for take in list(_in_progress) if take.path}

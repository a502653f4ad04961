"""The player. Its files are in the node's `midi` folder, and nowhere else."""

from collections.abc import Collection
from pathlib import Path

from msnet.components import transport
from msnet.components.autostart import AutostartComponent, autostart_flag
from msnet.components.read_ahead import FilePosition, ReadAhead
from msnet.components.settings import Flag, Number, Position, Text
from msnet.errors import MsnetError
from msnet.midifiles.folder import check_plain_name
from msnet.midifiles.playable_file import SHORTEST_LOOP, PlayableFile
from msnet.model.tables import Table
from msnet_protocol.midi.event import Event
from msnet_protocol.midi.held import HeldNotes, Key, is_note, key_of, release_of
from msnet_protocol.units import MS, SECOND

_LONGEST_STEP = 50 * MS  # so that its position is never older
_MOST_IN_A_STEP, _BREATH = 32, 800  # which makes 40,000 events a second
_WAIT_FOR_DISK = 2 * MS
_MOST_MADE_UP = 500 * MS  # of that waiting. So it stays in step with the others that were started


class _FileSetting(Text):
    def is_for_scene(self, value: str) -> bool:
        """A scene that was saved with no file must not take away the one that plays."""
        return bool(value)


class Player(AutostartComponent, transport.TransportComponent):
    """Plays a MIDI file."""

    signature = "PLAY"
    running = Flag(
        False, "Whether it plays. Start, stop, continue and MMC change this too."
    ).outside_scenes()
    file = _FileSetting("", "A file in the node's midi folder.", check_plain_name)
    speed = Number(1.0, 0.1, 100.0, "2 is twice as fast.")
    loop = Flag(False, "Whether it starts again at the end.")
    device = transport.mmc_device()
    position = Position("Where it is, in seconds, or as 1:30. It is not stored.")
    autostart = autostart_flag()

    @classmethod
    def _checked(cls, state: Table, folder: Path) -> Table:
        checked = super()._checked(state, folder)
        if checked.get("file") and not (folder / str(checked["file"])).is_file():
            raise MsnetError(
                f"there is no {checked['file']} in {folder}. Copy it there, with `msnet file put`."
            )
        return checked

    @classmethod
    def _check_files(cls, state: Table, folder: Path) -> None:
        if state.get("file"):
            PlayableFile(folder / str(state["file"]), lambda flaw: None)

    def start(self) -> None:
        self._read_ahead: ReadAhead | None = None
        self._held = HeldNotes()
        self._settings_held: dict[Key | None, Event] = {}  # the last of each pedal and wheel
        self._owed: list[Event] = []  # to the instrument, when it plays on
        self._time: float = 0  # in the piece, at the next step
        self._due: float | None = None  # the date of that step
        self._length = 0  # so far
        self._may_make_up = 0
        self._is_stale = True  # the reel is not of the file
        self._locate(FilePosition(round(self.position * SECOND)), self.now(), is_in_step=False)
        super().start()

    def stop(self) -> None:
        if self._read_ahead:
            self._read_ahead.close()

    def note_file_replaced(self) -> None:
        """It takes the new one now, or if it is playing, when it next goes to some place."""
        self._is_stale = True
        if not self.running:
            self._locate(FilePosition(), self.now(), is_in_step=False)

    def _for_scene(self, changes: Table) -> Table:
        """The next song is loaded, and waits."""
        return changes | {"running": False} if "file" in changes and self.running else changes

    def _all_changed(self, keys: Collection[str]) -> None:
        if "file" in keys or "position" in keys:
            place = FilePosition(round(self.position * SECOND) if "position" in keys else 0)
            self._is_stale |= "file" in keys
            self._locate(place, self.now(), is_in_step=False)
            self._roll(self.now())
        elif "running" in keys:
            self._roll(self.now())

    def locate(self, time: int, date: int) -> None:
        self._locate(FilePosition(time), date, is_in_step=True)

    def locate_beat(self, beat: float, date: int) -> None:
        self._locate(FilePosition(beat=beat or None), date, is_in_step=True)

    def moved(self, date: int) -> None:
        if self._due is not None:  # it was between two steps
            self._move_to(max(self._time - max(self._due - date, 0) * self.speed, 0))
            self._due = None
        for release in self._held.release(date, centres=not self._is_at_end):
            with self._client.timeline.releasing():
                self.send(release)  # what a whole file sets, stays until it plays again
            if setting := self._settings_held.pop(key_of(release.raw, release.port), None):
                self._owed.append(setting)

    def step(self, date: int) -> float | None:
        self._due = None
        if not self._read_ahead:
            return None
        ahead = self._read_ahead.ahead
        while self._owed:
            self._play(self._owed.pop(), date)
        for _ in range(_MOST_IN_A_STEP):
            if not ahead or ahead[0].date > self._time:
                break
            event = self._read_ahead.pop()
            self._length = event.date
            if event.type != "meta":
                self._play(event, date)
        self._read_ahead.read_on()
        if ahead:
            self._may_make_up = _MOST_MADE_UP
            wait = (ahead[0].date - self._time) / self.speed
            return self._advance(min(wait, _LONGEST_STEP) if wait > 0 else _BREATH, date)
        if not self._is_at_end:
            self._may_make_up -= _WAIT_FOR_DISK
            return self._advance(_WAIT_FOR_DISK, date) if self._may_make_up >= 0 else _WAIT_FOR_DISK
        if not self.loop or self._length < SHORTEST_LOOP:
            return None
        self.locate(0, date)
        return 0

    @property
    def _is_at_end(self) -> bool:
        return not self._read_ahead or (
            self._read_ahead.is_read_to_end and not self._read_ahead.ahead
        )

    def _play(self, event: Event, date: int) -> None:
        if (key := self._held.follow(event.raw, event.port)) and not is_note(key):
            self._settings_held[key] = event
        self.send(event, at=date)

    def _advance(self, wait: float, date: int) -> float:
        self._move_to(self._time)
        self._time, self._due = round(self._time + wait * self.speed, 3), date + wait
        return wait

    def _move_to(self, time: float) -> None:
        self._time, self.position = time, round(time / SECOND, 3)

    def _load(self) -> None:
        self.stop()
        self._is_stale = False
        self._read_ahead = (
            ReadAhead(self._folder / self.file, self._note_located) if self.file else None
        )

    def _locate(self, place: FilePosition, date: int, is_in_step: bool) -> None:
        self.moved(date)
        if self._is_stale:
            self._load()
        self._owed, self._length = [*map(release_of, self._held.strikes)], place.time
        self._may_make_up = _MOST_MADE_UP if is_in_step else 0
        self._move_to(place.time)
        if self._read_ahead:
            self._read_ahead.locate(place)

    def _note_located(self, time: int) -> None:
        self._move_to(self._time + time)

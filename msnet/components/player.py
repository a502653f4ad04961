"""The player. Its files are in the node's `midi` folder, and nowhere else."""

from collections.abc import Collection
from pathlib import Path

from msnet.components import transport
from msnet.components.autostart import AutostartComponent, autostart_flag
from msnet.components.read_ahead import MidiFileReadAheadBuffer, PlaybackPosition
from msnet.components.settings import Flag, Number, PlaybackPositionSetting, Text
from msnet.errors import MsnetError
from msnet.midifiles.folder import check_plain_name
from msnet.midifiles.playable_file import SHORTEST_LOOP, PlayableFile
from msnet.model.tables import Table
from msnet_protocol.midi.event import Event
from msnet_protocol.midi.held import HeldNotes, Key, is_note, key_of, release_of
from msnet_protocol.units import MS, SECOND

_MAX_STEP = 50 * MS  # so that its position is never older
_MAX_EVENTS_PER_STEP, _BURST_GAP = 32, 800  # together, at most 40,000 events a second
_DISK_POLL = 2 * MS
_MAX_CATCH_UP = 500 * MS  # disk wait that is made up, to stay in sync with other players


class _FileNameSetting(Text):
    def is_for_scene(self, value: str) -> bool:
        # A scene that was saved with no file must not unload the one that plays.
        return bool(value)


class Player(AutostartComponent, transport.StartStopComponent):
    """Plays a MIDI file."""

    signature = "PLAY"
    running = Flag(
        False, "Whether it plays. Start, stop, continue and MMC change this too."
    ).outside_scenes()
    file = _FileNameSetting("", "A file in the node's midi folder.", check_plain_name)
    speed = Number(1.0, 0.1, 100.0, "2 is twice as fast.")
    loop = Flag(False, "Whether it starts again at the end.")
    device = transport.mmc_device()
    position = PlaybackPositionSetting("Where it is, in seconds, or as 1:30. It is not stored.")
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
        self._read_ahead: MidiFileReadAheadBuffer | None = None
        self._held = HeldNotes()
        self._settings_held: dict[Key | None, Event] = {}  # the last of each pedal and wheel
        self._on_resume: list[Event] = []  # to send when playback resumes
        self._time: float = 0  # in the file, at the next step
        self._due: float | None = None  # the date of that step
        self._length = 0  # so far
        self._catch_up_left = 0
        self._is_stale = True  # the read-ahead holds an older file
        self._locate(PlaybackPosition(round(self.position * SECOND)), self.now(), is_synced=False)
        super().start()

    def stop(self) -> None:
        if self._read_ahead:
            self._read_ahead.close()

    def handle_file_replaced(self) -> None:
        """Load the new file now, or at the next locate if it is playing."""
        self._is_stale = True
        if not self.running:
            self._locate(PlaybackPosition(), self.now(), is_synced=False)

    def _scene_changes(self, changes: Table) -> Table:
        # A scene that changes the file loads it and stops.
        return changes | {"running": False} if "file" in changes and self.running else changes

    def _settings_changed(self, keys: Collection[str]) -> None:
        if "file" in keys or "position" in keys:
            target = PlaybackPosition(round(self.position * SECOND) if "position" in keys else 0)
            self._is_stale |= "file" in keys
            self._locate(target, self.now(), is_synced=False)
            self._apply_running(self.now())
        elif "running" in keys:
            self._apply_running(self.now())

    def locate(self, time: int, date: int) -> None:
        self._locate(PlaybackPosition(time), date, is_synced=True)

    def locate_beat(self, beat: float, date: int) -> None:
        self._locate(PlaybackPosition(beat=beat or None), date, is_synced=True)

    def moved(self, date: int) -> None:
        if self._due is not None:  # it was between two steps
            self._move_to(max(self._time - max(self._due - date, 0) * self.speed, 0))
            self._due = None
        for release in self._held.release(date, centres=not self._is_at_end):
            with self._client.timeline.releasing():
                self.send(release)  # at the end of the file, the wheels stay where they are
            if setting := self._settings_held.pop(key_of(release.raw, release.port), None):
                self._on_resume.append(setting)

    def step(self, date: int) -> float | None:
        self._due = None
        if not self._read_ahead:
            return None
        ahead = self._read_ahead.ahead
        while self._on_resume:
            self._play(self._on_resume.pop(), date)
        for _ in range(_MAX_EVENTS_PER_STEP):
            if not ahead or ahead[0].date > self._time:
                break
            event = self._read_ahead.pop()
            self._length = event.date
            if event.type != "meta":
                self._play(event, date)
        self._read_ahead.refill()
        if ahead:
            self._catch_up_left = _MAX_CATCH_UP
            wait = (ahead[0].date - self._time) / self.speed
            return self._advance(min(wait, _MAX_STEP) if wait > 0 else _BURST_GAP, date)
        if not self._is_at_end:
            self._catch_up_left -= _DISK_POLL
            return self._advance(_DISK_POLL, date) if self._catch_up_left >= 0 else _DISK_POLL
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
            MidiFileReadAheadBuffer(self._folder / self.file, self._handle_located)
            if self.file
            else None
        )

    def _locate(self, target: PlaybackPosition, date: int, is_synced: bool) -> None:
        self.moved(date)
        if self._is_stale:
            self._load()
        self._on_resume, self._length = [*map(release_of, self._held.strikes)], target.time
        self._catch_up_left = _MAX_CATCH_UP if is_synced else 0
        self._move_to(target.time)
        if self._read_ahead:
            self._read_ahead.locate(target)

    def _handle_located(self, time: int) -> None:
        self._move_to(self._time + time)

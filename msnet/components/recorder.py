"""The recorder. Its takes go to the node's `midi` folder, and nowhere else."""

import asyncio
import contextlib
import logging
from collections import deque
from functools import partial

from msnet.components import transport
from msnet.components.autostart import AutostartComponent, autostart_flag
from msnet.components.settings import Flag, Text
from msnet.midifiles.folder import check_plain_name, new_take
from msnet.midifiles.take import MidiRecording
from msnet_protocol.midi import mmc
from msnet_protocol.midi.event import Event

MAX_RECORDED_BYTES = 32 * 2**20  # and then it goes on in the next file
MAX_UNFINISHED_TAKES = 32
_RUNNING_AFTER: dict[str | int, bool] = {
    **dict.fromkeys(("start", "continue", mmc.RECORD), True),
    **dict.fromkeys(("stop", mmc.STOP, mmc.RECORD_EXIT), False),
}

log = logging.getLogger(__name__)


class Recorder(AutostartComponent):
    """Records to a new MIDI file for each take, and passes all through."""

    signature = "RECD"
    running = Flag(
        False, "Whether it records. Start, stop, continue and MMC change this too."
    ).outside_scenes()
    file = Text(
        "take",
        "Takes are saved in the node's midi folder as FILE-1.mid, and so on.",
        check_plain_name,
    ).outside_scenes()
    device = transport.mmc_device()
    autostart = autostart_flag()

    def start(self) -> None:
        self._take: MidiRecording | None = None
        self._recent: deque[MidiRecording] = deque(maxlen=MAX_UNFINISHED_TAKES)
        self._has_stopped = False
        self._client.input.keep_track_of_sources()

    def changed(self, key: str) -> None:
        if not self.running:
            self._end_take()

    def receive(self, event: Event) -> None:
        self.send(event)
        commands = [command.code for command in mmc.commands_in(event.raw, self.device)]
        states = [_RUNNING_AFTER[key] for key in (event.type, *commands) if key in _RUNNING_AFTER]
        for is_running in states:
            self._set_running(is_running)
        if self.running and not states and event.raw[0] < 0xF8 and not self._has_stopped:
            self._record(event)

    def stop(self) -> None:
        self._has_stopped = True  # its sources' releases are yet to come
        self._end_take()

    def _record(self, event: Event) -> None:
        if not self._take:
            if len(self._recent) == MAX_UNFINISHED_TAKES and not self._recent[0].is_over:
                log.warning("%s has stopped: takes come faster than the disk", self._client.address)
                self._set_running(False)
                return
            self._take = self._begin_take()
            self._recent.append(self._take)
        self._take.add(self._source_address(), event)
        if self._take.size >= MAX_RECORDED_BYTES:
            self._end_take()

    def _end_take(self) -> None:
        take, self._take = self._take, None
        if take:
            take.finish(self.now())

    def _set_running(self, is_running: bool) -> None:
        self.running = is_running
        self._report_own_change()
        self.changed("running")

    def _begin_take(self) -> MidiRecording:
        loop = asyncio.get_running_loop()

        def on_end(take: MidiRecording) -> None:
            if take.failure:
                log.warning("%s has stopped: %s", self._client.address, take.failure)
                with contextlib.suppress(RuntimeError):  # the node has stopped too
                    loop.call_soon_threadsafe(self._handle_failed_take, take)
            elif take.path:
                log.info("saved %s", take.path)

        earlier = self._recent[-1] if self._recent else None
        return MidiRecording(partial(new_take, self._folder, self.file), on_end, earlier)

    def _handle_failed_take(self, take: MidiRecording) -> None:
        if take is self._take:
            self._set_running(False)

"""Writes log pages in the disk thread, so that a slow or full disk affects only the log."""

import asyncio
import logging
from pathlib import Path

from msnet.log.requests import RingName
from msnet.log.ring import FOLDER, LogFileRing
from msnet.system.disk import DiskIoThread

MAX_UNWRITTEN_BYTES = 8 * 2**20
_BATCH_BYTES = 65_536
_RETRY_SECONDS = 5

log = logging.getLogger(__name__)


class LogWriter:
    def __init__(self, node_folder: Path, name: RingName, limit: int, disk: DiskIoThread) -> None:
        self.ring = LogFileRing(node_folder, name)
        self.problem = ""  # why it does not write
        self.pages_lost = 0
        self._folder = node_folder / FOLDER
        self._limit = limit
        self._disk = disk
        self._loop = asyncio.get_running_loop()
        self._waiting: list[tuple[bytearray, int]] = []  # batches, with the time of the first page
        self._unwritten_bytes = 0
        self._task: asyncio.Task[None] | None = None

    def write(self, page: bytes, time: int) -> None:
        if self._unwritten_bytes > MAX_UNWRITTEN_BYTES:
            self.pages_lost += 1
            return
        if not self._waiting or len(self._waiting[-1][0]) + len(page) > _BATCH_BYTES:
            self._waiting.append((bytearray(), time))
        self._waiting[-1][0].extend(page)
        self._unwritten_bytes += len(page)
        self._task = self._task or self._loop.create_task(self._write_all())

    async def close(self) -> None:
        if task := self._task:
            await asyncio.wait([task], timeout=0 if self.problem else 1)
            task.cancel()

    async def _write_all(self) -> None:
        """Write the batches, retrying each, so that a disk that is soon cleared loses nothing."""
        while self._waiting:
            batch, time = self._waiting.pop(0)
            while not await self._try_write(bytes(batch), time):
                await asyncio.sleep(_RETRY_SECONDS)
            self._unwritten_bytes -= len(batch)
        self._task = None

    async def _try_write(self, batch: bytes, time: int) -> bool:
        problem = ""
        try:
            await self._disk.run(self.ring.append, batch, time, self._limit)
        except OSError as error:
            problem = f"the log in {self._folder} has stopped: {error.strerror}"
        if problem and not self.problem:
            log.warning("%s. Make room on that disk.", problem)
        self.problem = problem
        return not problem

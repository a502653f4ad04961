"""The handler of requests to read the log."""

from dataclasses import dataclass

from msnet.control.request import handles
from msnet.log.requests import LogExtract, ReadLog
from msnet.log.studio_log import StudioLog
from msnet.system.disk import DiskThread


@dataclass(eq=False)
class LogHandlers:
    disk: DiskThread
    studio_log: StudioLog

    @handles(ReadLog)
    async def read_log(self, request: ReadLog) -> LogExtract:
        ring = self.studio_log.writers[request.ring].ring
        return await self.disk.run(ring.extract, request.place, request.since, request.until)

"""The handler of requests to read the log."""

from dataclasses import dataclass

from msnet.control.request import handles
from msnet.log.requests import ReadLogReply, ReadLogRequest
from msnet.log.studio_log import StudioActivityLogger
from msnet.system.disk import DiskIoThread


@dataclass(eq=False)
class LogRequestHandlers:
    disk: DiskIoThread
    studio_log: StudioActivityLogger

    @handles(ReadLogRequest)
    async def read_log(self, request: ReadLogRequest) -> ReadLogReply:
        ring = self.studio_log.writers[request.ring].ring
        return await self.disk.run(ring.extract, request.place, request.since, request.until)

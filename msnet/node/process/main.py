"""A node as a process of its own: signals, logs and priority."""

import asyncio
import contextlib
import logging
import logging.handlers
import os
import queue
import shlex
import sys
import threading
import time
from collections.abc import Iterator

from msgspec.structs import replace

from msnet.errors import MsnetError, printable
from msnet.model.excluded_hosts import explain
from msnet.node.local_nodes import NodeStateFolders
from msnet.node.node import RunningNode
from msnet.node.process.garbage import FullGarbageCollector, tune_gc
from msnet.node.process.running import running
from msnet.system import priority
from msnet.system.config import NodeConfig
from msnet.system.home import ConfigAndStatePaths
from msnet.system.signals import stop_request

_LINES_PER_MINUTE = 10  # of each kind
_MAX_UNWRITTEN_LINES = 1000
_ROUND_SECONDS = 3

log = logging.getLogger(__name__)


class LogRateLimitFilter(logging.Filter):
    """A filter that passes a few lines a minute from each logging call, whatever a peer does."""

    def __init__(self) -> None:
        super().__init__()
        self._minute = 0
        self._counts: dict[tuple[str, int], int] = {}

    def filter(self, record: logging.LogRecord) -> bool:
        if (minute := int(time.monotonic() // 60)) != self._minute:
            self._minute, self._counts = minute, {}
        place = record.pathname, record.lineno
        count = self._counts[place] = self._counts.get(place, 0) + 1
        if count > _LINES_PER_MINUTE:
            return False
        suffix = " (no more of these this minute)" if count == _LINES_PER_MINUTE else ""
        record.msg, record.args = printable(record.getMessage()) + suffix, None
        return True


class _BoundedQueueHandler(logging.handlers.QueueHandler):
    """A log handler that drops lines once its queue is long."""

    queue: queue.SimpleQueue[logging.LogRecord]

    def enqueue(self, record: logging.LogRecord) -> None:
        if self.queue.qsize() < _MAX_UNWRITTEN_LINES:
            super().enqueue(record)


class _StderrWriter(logging.Handler):
    """A log handler that holds no lock, since exiting would wait for one behind a full pipe."""

    def handle(self, record: logging.LogRecord) -> bool:
        line = f"{record.getMessage()}\n".encode(sys.stderr.encoding, "backslashreplace")
        with contextlib.suppress(OSError):
            os.write(sys.stderr.fileno(), line)
        return True


@contextlib.contextmanager
def _logging() -> Iterator[None]:
    """Write the log from another thread, since a disk or a full pipe can be slow."""
    handler = _BoundedQueueHandler(queue.SimpleQueue())
    handler.addFilter(LogRateLimitFilter())
    logging.basicConfig(format="msnet: %(message)s", handlers=[handler])
    logging.getLogger("msnet").setLevel(logging.INFO)
    listener = logging.handlers.QueueListener(handler.queue, _StderrWriter())
    listener.start()
    try:
        yield
    finally:  # `stop` would wait for ever behind a full pipe
        (stopping := threading.Thread(target=listener.stop, daemon=True)).start()
        stopping.join(1)


async def serve(config: NodeConfig, home: ConfigAndStatePaths) -> None:
    stopped, restart = stop_request(), asyncio.Event()
    local_nodes = NodeStateFolders(home, restart, stopped)
    with _logging():
        await _serve(config, home, local_nodes, [stopped, restart])
        while renaming := local_nodes.renaming:
            local_nodes.renaming = None
            restart.clear()
            stopped_name = config.name
            try:
                local_nodes.rename(renaming, stopped_name)
                config = replace(config, name=renaming.new)
            except MsnetError as error:
                log.error("%s goes on as it was: %s", config.name, error)
            local_nodes.plan_restart(stopped_name, None)
            await _serve(config, home, local_nodes, [stopped, restart])


async def _serve(
    config: NodeConfig,
    home: ConfigAndStatePaths,
    local_nodes: NodeStateFolders,
    ends: list[asyncio.Event],
) -> None:
    async with running(config, home, local_nodes=local_nodes) as node:
        for old in local_nodes.orphans(node.name) if node.store.state.is_blank else ():
            log.warning(
                "%s is empty, but this machine has the state of %s, in %s. To take that over, "
                "run `msnet host rename %s %s`.",
                node.name, old, home.folder_of(old), shlex.quote(old), shlex.quote(node.name),
            )  # fmt: skip
        tune_gc()
        sys.setswitchinterval(0.0002)  # a thread that reads a file must soon give way
        if config.realtime == "on":
            priority.raise_if_allowed()
        places = ", ".join(node.network.transport.describe()["interfaces"])
        studio = node.network.host.settings.studio
        print(
            f"ready: {node.name} in studio {studio}, on {places or 'no interface yet'}", flush=True
        )
        waits = [asyncio.create_task(end.wait()) for end in ends]
        work = _log_non_members(node), FullGarbageCollector(node.kernel).run()
        housekeeping = [asyncio.create_task(each) for each in work]
        await asyncio.wait(waits, return_when=asyncio.FIRST_COMPLETED)
        for task in (*housekeeping, *waits):
            task.cancel()
            with contextlib.suppress(asyncio.CancelledError):
                await task


async def _log_non_members(node: RunningNode) -> None:
    reported: set[object] = set()
    while True:
        await asyncio.sleep(_ROUND_SECONDS)
        excluded = set(node.network.host.excluded_nodes(node.timeline.now()))
        for each in excluded - reported:
            log.warning("%s %s", *explain(*each))
        reported = set(excluded)

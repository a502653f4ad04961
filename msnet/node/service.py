"""A node as a process of its own: signals, logs, priority and the garbage collector."""

import asyncio
import contextlib
import gc
import logging
import signal
import sys
import time

from msnet.errors import printable
from msnet.model.strangers import explain
from msnet.node.node import Node, running
from msnet.system import priority
from msnet.system.config import Config
from msnet.system.home import Home

_LINES_A_MINUTE = 10  # of each kind
_ROUND_SECONDS = 3
_QUIET_ROUNDS = 20

log = logging.getLogger(__name__)


class RateLimit(logging.Filter):
    """Whatever a peer does, the log grows by a few lines a minute at most."""

    def __init__(self) -> None:
        super().__init__()
        self._minute = 0
        self._counts: dict[tuple[str, int], int] = {}

    def filter(self, record: logging.LogRecord) -> bool:
        if (minute := int(time.monotonic() // 60)) != self._minute:
            self._minute, self._counts = minute, {}
        place = record.pathname, record.lineno
        count = self._counts[place] = self._counts.get(place, 0) + 1
        if count > _LINES_A_MINUTE:
            return False
        note = " (no more of these this minute)" if count == _LINES_A_MINUTE else ""
        record.msg, record.args = printable(record.getMessage()) + note, None
        return True


async def serve(config: Config, home: Home) -> None:
    handler = logging.StreamHandler()
    handler.addFilter(RateLimit())
    logging.basicConfig(format="msnet: %(message)s", handlers=[handler])
    logging.getLogger("msnet").setLevel(logging.INFO)
    stopped = asyncio.Event()
    for stop_signal in (signal.SIGINT, signal.SIGTERM):
        asyncio.get_running_loop().add_signal_handler(stop_signal, stopped.set)
    async with running(config, home) as node:
        tame_collector()
        sys.setswitchinterval(0.0002)  # a thread that reads a file must soon give way
        if config.realtime == "on":
            priority.raise_if_allowed()
        places = ", ".join(node.network.endpoint.transport.describe()["interfaces"])
        print(
            f"ready: {node.name} in studio {config.studio}, on {places or 'no interface yet'}",
            flush=True,
        )
        rounds = asyncio.create_task(_make_rounds(node))
        await stopped.wait()
        rounds.cancel()
        with contextlib.suppress(asyncio.CancelledError):
            await rounds


def tame_collector() -> None:
    """Young collections take microseconds. A full one can be heard, so it waits for a silence."""
    gc.collect()
    gc.freeze()
    gc.set_threshold(2000, 5, 2**30)


async def _make_rounds(node: Node) -> None:
    reported: set[object] = set()
    activity = quiet_rounds = 0
    while True:
        await asyncio.sleep(_ROUND_SECONDS)
        strangers = set(node.network.host.strangers(node.kernel.timeline.now()))
        for stranger in strangers - reported:
            log.warning("%s %s", *explain(*stranger))
        reported = set(strangers)
        played = sum(c.events_sent + c.events_received for c in node.kernel.clients.values())
        activity, quiet_rounds = played, quiet_rounds + 1 if played == activity else 0
        if quiet_rounds % _QUIET_ROUNDS == 1 and node.kernel.timeline.pending < 1000:
            gc.collect()

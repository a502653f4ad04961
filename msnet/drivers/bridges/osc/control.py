"""The addresses under /msnet, by which an OSC peer changes scenes and is told of them."""

import asyncio
import re
from collections.abc import Callable, Coroutine
from typing import Any

from msnet.drivers import DriverNode, ScenePosition
from msnet.drivers.bridges.osc.codec import OscMessage, encode
from msnet.errors import MsnetError

ADDRESSES = ["/msnet/scene/next", "/msnet/scene/previous", "/msnet/scene/go", "/msnet/panic"]
_STEP = re.compile(r"/msnet/(?:scene|part/(?P<part>[^/]+)(?:/scene)?)/(?P<verb>next|previous|go)")
_FEEDBACK = re.compile(r"/msnet/.*/(current|upcoming)")
_MAX_PENDING = 32


class OscShowControl:
    def __init__(
        self,
        node: DriverNode,
        send: Callable[[bytes], None],
        on_failure: Callable[[str, str], None],
        on_panic: Callable[[], None],
    ) -> None:
        self._node, self._send, self._on_failure = node, send, on_failure
        self._on_panic = on_panic
        self._told: dict[str, ScenePosition] = {}  # by part
        self._pending: set[asyncio.Task[None]] = set()
        node.watch_scenes(self._tell_changes)

    def close(self) -> None:
        for task in self._pending:
            task.cancel()

    def tell_all(self) -> None:
        self._told = {}
        self._tell_changes()

    def obey(self, message: OscMessage) -> bool:
        """Act on a message, and return whether its address is one of ours."""
        step, value = _STEP.fullmatch(message.address), next(iter(message.arguments), None)
        if not step and message.address != "/msnet/panic":
            return bool(_FEEDBACK.fullmatch(message.address))  # a peer may echo it
        if value == 0:  # a button's release
            return True
        if not step:
            self._on_panic()
            self._begin(message.address, self._node.panic())
        elif step["verb"] != "go":
            self._begin(message.address, self._node.go_to_scene(step["verb"], self._part_of(step)))
        elif isinstance(value, str | int | float) and not isinstance(value, bool):
            scene = value if isinstance(value, str) else f"{value:g}"
            self._begin(message.address, self._node.go_to_scene(scene, self._part_of(step)))
        else:
            self._on_failure(message.address, "needs a scene's name or number.")
        return True

    def _part_of(self, step: re.Match[str]) -> str:
        typed = step["part"] or ""
        alike = (part for part in self._node.scenes() if _in_address(part) == typed)
        return next(alike, typed)

    def _begin(self, address: str, work: Coroutine[Any, Any, object]) -> None:
        async def run() -> None:
            try:
                await work
            except MsnetError as error:
                self._on_failure(address, f"failed: {error}")

        if len(self._pending) >= _MAX_PENDING:
            work.close()
            self._on_failure(address, "came faster than the studio can follow.")
            return
        self._pending.add(task := asyncio.create_task(run()))
        task.add_done_callback(self._pending.discard)

    def _tell_changes(self) -> None:
        told, self._told = self._told, self._node.scenes()
        for part, position in self._told.items():
            if position != told.get(part):
                start = f"/msnet/part/{_in_address(part)}" if part else "/msnet/scene"
                self._send(encode(f"{start}/current", position.current))
                self._send(encode(f"{start}/upcoming", position.upcoming))


def _in_address(part: str) -> str:
    return re.sub(r"[\s/#*,?\[\]{}]", "_", part)

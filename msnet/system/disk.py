"""The one thread that writes a node's files, in order, so that no note waits for the disk."""

import asyncio
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import TypeVar, TypeVarTuple

from msnet.system import files

T = TypeVar("T")
Arguments = TypeVarTuple("Arguments")


class DiskIoThread:
    def __init__(self) -> None:
        self._worker = ThreadPoolExecutor(1, "msnet-disk")

    def run(self, work: Callable[[*Arguments], T], *arguments: *Arguments) -> asyncio.Future[T]:
        return asyncio.get_running_loop().run_in_executor(self._worker, work, *arguments)

    async def write(self, path: Path, content: bytes) -> None:
        """Write a file atomically, readable only by the user. Raises OSError."""
        await self.run(files.replace_content, path, content, 0o600)

    async def append(self, path: Path, content: bytes) -> None:
        """Add to a file that exists. Raises OSError."""
        await self.run(files.append, path, content)

    def close(self) -> None:
        self._worker.shutdown()

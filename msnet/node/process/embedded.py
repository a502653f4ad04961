"""A node inside the program, for when no service is running."""

from __future__ import annotations

import contextlib
import os
import tempfile
from pathlib import Path
from typing import Any, Self

from msnet.client.background import BackgroundEventLoop
from msnet.client.finding import embedded_nodes
from msnet.system.home import ConfigAndStatePaths


class Node:
    """A node that runs inside `with`. Meanwhile, clients that name no node use this one.

    The options are the keys of config.toml. Without a `home`, it stores no patch. It is a
    member of this machine's studio, unless its `home` has joined another.
    """

    def __init__(
        self, name: str | None = None, *, home: str | os.PathLike[str] | None = None, **options: Any
    ) -> None:
        from msnet.system import config, default_name

        machine = default_name.from_hostname()
        name = name or f"{machine[:50]}-{os.getpid()}"  # a service may be running too
        self._config = config.load(None, {"name": name, **options})
        self._root = home
        self.name = self._config.name

    def __enter__(self) -> Self:
        from msnet.node.process.running import running

        with contextlib.ExitStack() as stack:
            root = self._root or stack.enter_context(tempfile.TemporaryDirectory(prefix="msnet-"))
            home = ConfigAndStatePaths(Path(root))
            self._ensure_key(home)
            background = stack.enter_context(contextlib.closing(BackgroundEventLoop()))
            lifetime = running(self._config, home, key_homes=[home, ConfigAndStatePaths()])
            background.wait(lifetime.__aenter__())
            stack.callback(lambda: background.wait(lifetime.__aexit__(None, None, None)))
            embedded_nodes.append((self, home))
            stack.callback(embedded_nodes.remove, (self, home))
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *exception: object) -> None:
        self._stack.close()

    def _ensure_key(self, home: ConfigAndStatePaths) -> None:
        """Make a key if needed. If the machine can store none, this program's nodes share one."""
        from msnet.system import membership, records

        try:
            if self._config.uses_machine_key and not membership.read(home):
                membership.read_or_make(ConfigAndStatePaths())
        except records.UnwritableJsonFileError:
            membership.write(home, membership.for_this_process())

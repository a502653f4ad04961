"""A node inside the program, for when no service is running."""

from __future__ import annotations

import contextlib
import os
import tempfile
from pathlib import Path
from typing import Any, Self

from msnet.client.background import Background
from msnet.system.home import Home

_open_nodes: list[Node] = []


class Node:
    """A node that runs inside `with`. Meanwhile, clients that name no node use this one.

    The options are the keys of config.toml. Without a `home`, nothing is stored.
    """

    def __init__(
        self, name: str | None = None, *, home: str | os.PathLike[str] | None = None, **options: Any
    ) -> None:
        from msnet.system import config

        name = name or f"{config.machine_name()[:50]}-{os.getpid()}"  # a service may be running too
        self._config = config.load(None, {"name": name, **options})
        self._root = home
        self.name = self._config.name

    def __enter__(self) -> Self:
        from msnet.node.node import running

        with contextlib.ExitStack() as stack:
            root = self._root or stack.enter_context(tempfile.TemporaryDirectory(prefix="msnet-"))
            self._home = Home(Path(root))
            background = stack.enter_context(contextlib.closing(Background()))
            lifetime = running(self._config, self._home)
            background.wait(lifetime.__aenter__())
            stack.callback(lambda: background.wait(lifetime.__aexit__(None, None, None)))
            _open_nodes.append(self)
            stack.callback(_open_nodes.remove, self)
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *exception: object) -> None:
        self._stack.close()


def find_node(node: str | Node | None) -> tuple[Home, str | None]:
    for embedded in reversed(_open_nodes):
        if node in (None, embedded, embedded.name):
            return embedded._home, embedded.name
    return Home(), node.name if isinstance(node, Node) else node

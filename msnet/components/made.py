"""The components that are made out of others: by bundling, and by fusing."""

from pathlib import Path
from typing import Annotated, Any, TypeVar

import msgspec
from msgspec import Meta

from msnet.components import registry
from msnet.components.component import Component
from msnet.components.instance import Instance
from msnet.components.mapping import Mapper, Mapping
from msnet.errors import MsnetError
from msnet.kernel.feedback import FeedbackGuard
from msnet.kernel.kernel import Kernel
from msnet.model import address as addresses
from msnet.model.directory import Connection
from msnet.model.folders import check_connection
from msnet.system import toml
from msnet_protocol.mag import IDENTIFIER_BYTES
from msnet_protocol.midi.event import Event

T = TypeVar("T")

INSIDE = "inside"  # the host name of a bundle's own kernel
EDGE = f"{INSIDE}:%2F"  # the client that stands for the folder's inner side
MAX_PARTS = 128
MAX_NESTING = 8


def _convert(state: dict[str, Any], kind: type[T]) -> T:
    try:
        return msgspec.convert(toml.tidy_keys(state, kind.__struct_fields__, "state"), kind)  # type: ignore[attr-defined]
    except msgspec.ValidationError as error:
        raise MsnetError(f"the state is damaged: {error}") from None


class Fused(Mapper):
    """A chain of components, computed into one table by `studio fuse`."""

    signature = "FUSE"

    @classmethod
    def _checked(cls, state: dict[str, Any], folder: Path) -> dict[str, Any]:
        return msgspec.structs.asdict(_convert(state, Mapping))

    def _state(self) -> dict[str, Any]:
        return {key: vars(self)[key] for key in Mapping.__struct_fields__}

    def mapping(self) -> Mapping:
        return Mapping(**self._state())


class Part(msgspec.Struct):
    path: str
    component: str
    state: dict[str, Any] = {}


class Contents(msgspec.Struct):
    parts: Annotated[list[Part], Meta(max_length=MAX_PARTS)]
    folders: Annotated[list[str], Meta(max_length=MAX_PARTS)] = []
    connections: list[Connection] = []

    def check(self, folder: Path, depth: int = 1) -> None:
        if depth > MAX_NESTING:
            raise MsnetError(f"bundles are nested deeper than the limit of {MAX_NESTING}.")
        paths = [*self.folders, *(part.path for part in self.parts)]
        named = [f"{INSIDE}:{path}" for path in paths] + [
            e for c in self.connections for e in c.ends
        ]
        if any(addresses.parse(address, INSIDE) != address for address in named):
            raise MsnetError("the state is damaged: it holds a malformed name.")
        for connection in self.connections:
            check_connection(*connection.ends)
        for part in self.parts:
            if part.component == "bundle":
                _convert(part.state, Contents).check(folder, depth + 1)
            else:
                registry.find(part.component)._checked(part.state, folder)


class Bundle(Component):
    """A folder of components, run in a kernel of its own by `studio bundle`."""

    signature = "BNDL"

    @classmethod
    def _checked(cls, state: dict[str, Any], folder: Path) -> dict[str, Any]:
        contents = _convert(state, Contents)
        contents.check(folder)
        return dict(msgspec.json.decode(msgspec.json.encode(contents)))

    def _state(self) -> dict[str, Any]:
        return {key: vars(self)[key] for key in Contents.__struct_fields__}

    def start(self) -> None:
        outer, contents = self._client.kernel, _convert(self._state(), Contents)
        kernel = Kernel(INSIDE, outer.timeline, outer.graph.network_delay)
        FeedbackGuard(kernel)
        self._parts: list[Instance] = []
        self._edge = kernel.open(addresses.path_of(EDGE), "edge", self.send)
        try:
            for path in sorted(contents.folders):
                kernel.add_folder(path)
            for part in contents.parts:
                kind, nobody = registry.find(part.component), bytes(IDENTIFIER_BYTES)
                self._parts.append(
                    Instance(
                        kernel, part.path, part.component, kind, part.state, self._folder, nobody
                    )
                )
            kernel.patch(contents.connections)
        except BaseException:
            self.stop()
            raise

    def receive(self, event: Event) -> None:
        self._edge.send(event)

    def changed(self, key: str) -> None:
        self.stop()
        self.start()

    def stop(self) -> None:
        self._edge.close()
        for part in self._parts:
            part.stop()

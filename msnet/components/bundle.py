"""A component that is a folder of others, run in a kernel of its own."""

from pathlib import Path
from typing import Annotated

import msgspec
from msgspec import Meta

from msnet.components import registry
from msnet.components.component import Component
from msnet.components.instance import RunningComponent
from msnet.errors import MsnetError
from msnet.kernel.context import KernelSharedState
from msnet.kernel.kernel import EventRoutingKernel
from msnet.loops.guard import FeedbackLoopBreaker
from msnet.model import address as addresses
from msnet.model.directory import ClientDirectoryDelta, ClientOrFolderEntry, PatchConnection
from msnet.model.folders import check_connection
from msnet.model.tables import Table, read_state
from msnet.routing.router import RouteManager
from msnet_protocol.mag import IDENTIFIER_BYTES
from msnet_protocol.midi.event import Event

INSIDE = "inside"  # the host name of a bundle's own kernel
EDGE = f"{INSIDE}:%2F"  # the client that stands for the folder's inner side
MAX_PARTS = 128
MAX_NESTING = 8


class BundledComponentSpec(msgspec.Struct):
    path: str
    component: str
    state: Table = {}


class BundleContents(msgspec.Struct):
    parts: Annotated[list[BundledComponentSpec], Meta(max_length=MAX_PARTS)]
    folders: Annotated[list[str], Meta(max_length=MAX_PARTS)] = []
    connections: list[PatchConnection] = []

    def check(self, folder: Path, depth: int = 1) -> None:
        if depth > MAX_NESTING:
            raise MsnetError(f"bundles are nested deeper than the limit of {MAX_NESTING}.")
        paths = [*self.folders, *(part.path for part in self.parts)]
        named = [f"{INSIDE}:{path}" for path in paths]
        named += [end for connection in self.connections for end in connection.ends]
        if any(addresses.parse(address, INSIDE) != address for address in named):
            raise MsnetError("the state is damaged: it holds a malformed name.")
        for connection in self.connections:
            check_connection(*connection.ends)
        for part in self.parts:
            if part.component == "bundle":
                read_state(part.state, BundleContents).check(folder, depth + 1)
            else:
                registry.find(part.component)._checked(part.state, folder)


class Bundle(Component):
    """A folder of components, run in a kernel of its own by `studio bundle`."""

    signature = "BNDL"

    @classmethod
    def _checked(cls, state: Table, folder: Path) -> Table:
        contents = read_state(state, BundleContents)
        contents.check(folder)
        return dict(msgspec.json.decode(msgspec.json.encode(contents)))

    def _state(self) -> Table:
        return {key: vars(self)[key] for key in BundleContents.__struct_fields__}

    def start(self) -> None:
        contents, outer = read_state(self._state(), BundleContents), self._client.context
        router = RouteManager(
            EventRoutingKernel(INSIDE, KernelSharedState(outer.timeline, outer)),
            self._network_delay,
        )
        router.is_on_loopback = self._is_on_loopback
        self._guard = FeedbackLoopBreaker(router)
        self._parts: list[RunningComponent] = []
        self._edge = router.open(addresses.path_of(EDGE), "edge", self.send)
        try:
            router.apply_delta(
                ClientDirectoryDelta(
                    tuple(ClientOrFolderEntry(path, "folder") for path in contents.folders)
                )
            )
            for part in contents.parts:
                kind, no_identifier = registry.find(part.component), bytes(IDENTIFIER_BYTES)
                state = kind._restored(kind._checked(part.state, self._folder), is_new=True)
                self._parts.append(
                    RunningComponent(
                        router, part.path, part.component, kind, state, self._folder, no_identifier,
                        is_put_back=self._is_put_back,
                    )
                )  # fmt: skip
            router.patch(contents.connections)
            router.steps.finish()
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

    def _silence(self) -> None:
        for part in self._parts:
            self._guard.drop_looping_events(part.client)
            part.silence()

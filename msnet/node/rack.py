"""The components that run on one node. They come back when it restarts."""

import logging
import secrets
from pathlib import Path
from typing import Any

from msnet.components import registry
from msnet.components.instance import Instance
from msnet.errors import MsnetError
from msnet.kernel.kernel import Kernel
from msnet.node.store import Store, StoredComponent
from msnet_protocol.mag import IDENTIFIER_BYTES

log = logging.getLogger(__name__)


class Rack:
    def __init__(self, kernel: Kernel, store: Store, folder: Path) -> None:
        self.folder = folder
        self._kernel = kernel
        self._store = store
        self._instances: list[Instance] = []
        self._dormant: list[StoredComponent] = []  # kept until their package or file is back

    def restore(self) -> None:
        for stored in self._store.state.components:
            try:
                self.start(
                    stored.path, stored.component, stored.state, bytes.fromhex(stored.identifier)
                )
            except Exception as error:
                log.warning("%s is not running: %s", stored.path, error)
                self._dormant.append(stored)
        self._store.collectors.append(self._collect)

    def start(
        self, path: str, name: str, state: dict[str, Any], identifier: bytes | None = None
    ) -> Instance:
        identifier = identifier or secrets.token_bytes(IDENTIFIER_BYTES)
        kind = registry.find(name)
        instance = Instance(
            self._kernel, path, name, kind, state, self.folder, identifier, self._store.save_soon
        )
        self._instances = [*self.running(), instance]
        self._dormant = [stored for stored in self._dormant if stored.path != path]
        return instance

    def running(self) -> list[Instance]:
        return [instance for instance in self._instances if instance.client.is_open]

    def at(self, address: str) -> Instance:
        for instance in self.running():
            if instance.client.address == address:
                return instance
        raise MsnetError(f"{address} is not a component. See `msnet list`.")

    def close(self) -> None:
        for instance in self.running():
            instance.stop()

    def _collect(self) -> None:
        self._store.state.components = self._dormant + [
            StoredComponent(i.client.member.path, i.name, i.identifier.hex(), i.component._state())
            for i in self.running()
        ]

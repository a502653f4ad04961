"""Reads the machine's studio key for a node. Its methods block on the disk."""

import secrets
from dataclasses import replace
from pathlib import Path

from msnet.errors import MsnetError
from msnet.node.membership import key_change
from msnet.node.membership.key_change import PendingKeyChange
from msnet.system import membership
from msnet.system.config import NodeConfig
from msnet.system.home import ConfigAndStatePaths
from msnet.system.membership import StoredStudioMembership
from msnet_protocol.lan.envelope import KEY_BYTES
from msnet_protocol.lan.settings import HostProtocolSettings


def throwaway_key() -> bytes:
    """Make a key for the moment between two studios, when neither may see the other's show."""
    return secrets.token_bytes(KEY_BYTES)


class StudioKeyReader:
    def __init__(self, homes: list[ConfigAndStatePaths], folder: Path, config: NodeConfig) -> None:
        """Use the first of the `homes` that has a key. If none has, the last gets one."""
        self.folder = folder
        self.config = config
        self.has_made_key = False
        self._homes = homes

    def first_settings(self) -> HostProtocolSettings:
        self.has_made_key = not (stored := self._stored())
        stored = stored or membership.read_or_make(self._homes[-1])
        key = throwaway_key() if self.pending_change_for(stored) else stored.key
        return replace(
            self.config.settings(), studio=stored.studio_for(self.config.studio), key=key
        )

    def read(self) -> StoredStudioMembership:
        if stored := self._stored():
            return stored
        raise MsnetError(
            f"{self._homes[-1].membership_file} has gone, with this machine's studio key. "
            "Get the key again with `msnet join CODE`, before the node restarts."
        )

    def pending_change_for(self, stored: StoredStudioMembership) -> PendingKeyChange | None:
        found = key_change.read(self.folder)
        is_for_us = found and found.studio in (None, self.config.studio)
        return found if found and is_for_us and found.key_id == stored.key_id else None

    def _stored(self) -> StoredStudioMembership | None:
        return next(filter(None, map(membership.read, self._homes)), None)

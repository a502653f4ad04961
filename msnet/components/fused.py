from pathlib import Path

import msgspec

from msnet.components.mapper import MappingComponent
from msnet.components.mapping import EventMappingTables
from msnet.model.tables import Table, read_state


class Fused(MappingComponent):
    """A chain of components, computed into one table by `studio fuse`."""

    signature = "FUSE"

    @classmethod
    def _checked(cls, state: Table, folder: Path) -> Table:
        mapping = read_state(state, EventMappingTables)
        return {"rules": "", "next": None} | dict(msgspec.to_builtins(mapping))

    @classmethod
    def _saved(cls, state: Table) -> Table:
        # TOML cannot hold a None.
        return {key: value for key, value in state.items() if value is not None}

    def _state(self) -> Table:
        return {key: vars(self)[key] for key in EventMappingTables.__struct_fields__}

    def mapping(self) -> EventMappingTables:
        return msgspec.convert(self._state(), EventMappingTables)

from pathlib import Path

import msgspec

from msnet.components.mapper import Mapper
from msnet.components.mapping import Mapping
from msnet.model.tables import Table, read_state


class Fused(Mapper):
    """A chain of components, computed into one table by `studio fuse`."""

    signature = "FUSE"

    @classmethod
    def _checked(cls, state: Table, folder: Path) -> Table:
        return msgspec.structs.asdict(read_state(state, Mapping))

    def _state(self) -> Table:
        return {key: vars(self)[key] for key in Mapping.__struct_fields__}

    def mapping(self) -> Mapping:
        return Mapping(**{key: vars(self)[key] for key in Mapping.__struct_fields__})

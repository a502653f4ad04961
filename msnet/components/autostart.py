"""Components that run only when they are asked to: whether they run is never stored."""

from msnet.components.component import Component
from msnet.components.settings import Flag
from msnet.model.tables import Table


def autostart_flag() -> Flag:
    help = "Whether it runs when its node starts, or a document opens it."
    return Flag(False, help).outside_scenes()


class AutostartComponent(Component):
    autostart: Flag  # each subclass declares it, since a setting's place is its MAG number

    @classmethod
    def _saved(cls, state: Table) -> Table:
        return {key: value for key, value in super()._saved(state).items() if key != "running"}

    @classmethod
    def _restored(cls, state: Table, is_new: bool) -> Table:
        """A looping player that version 1 stored as running is an installation, and plays on."""
        is_installation = bool(state.get("running") and state.get("loop"))
        restored = {key: value for key, value in state.items() if key != "running"}
        if state.get("autostart", is_installation):
            return restored | {"autostart": True, "running": True}
        return restored | {"running": False} if is_new else restored

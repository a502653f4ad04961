"""Components that start stopped unless `autostart` is set. `running` is never stored."""

from msnet.components.component import Component
from msnet.components.settings import Flag
from msnet.model.tables import Table


def autostart_flag() -> Flag:
    help = "Whether it runs when its node starts, or a document opens it."
    return Flag(False, help).outside_scenes()


class AutostartComponent(Component):
    autostart: Flag  # each subclass declares it, since a setting's position is its MAG number

    @classmethod
    def _saved(cls, state: Table) -> Table:
        return {key: value for key, value in super()._saved(state).items() if key != "running"}

    @classmethod
    def _restored(cls, state: Table, is_new: bool) -> Table:
        # Version 1 stored `running`. A player stored as running and looping keeps playing.
        was_looping = bool(state.get("running") and state.get("loop"))
        restored = {key: value for key, value in state.items() if key != "running"}
        if state.get("autostart", was_looping):
            return restored | {"autostart": True, "running": True}
        return restored | {"running": False} if is_new else restored

    @classmethod
    def _stopped(cls, state: Table) -> Table:
        return state | {"running": False}

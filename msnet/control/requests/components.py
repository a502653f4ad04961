"""Requests about components."""

from msnet.control import replies
from msnet.control.request import STUDIO, ControlRequest, on_the_wire
from msnet.model.tables import Table, Value


@on_the_wire("components", STUDIO)
class ListComponentTypesRequest(ControlRequest[list[replies.ComponentTypeDescription]]):
    pass


@on_the_wire("check_component", STUDIO)
class ValidateComponentRequest(ControlRequest[str]):
    """Validate a component's state. The reply is its signature."""

    component: str
    state: Table


@on_the_wire("keep_recipe", STUDIO, is_change=True)
class StoreCombinedComponentRequest(ControlRequest[None]):
    name: str
    component: str
    state: Table


@on_the_wire("start_component", STUDIO, is_change=True)
class StartComponentRequest(ControlRequest[str]):
    component: str
    address: str
    state: Table
    identifier: bytes | None = None
    is_restored: bool = False  # from a document, which starts no player


@on_the_wire("stop_component", STUDIO, is_change=True)
class StopComponentRequest(ControlRequest[None]):
    address: str


@on_the_wire("settings", STUDIO, is_change=True)
class ComponentSettingsRequest(ControlRequest[dict[str, Value]]):
    """Change a component's settings, or only read them. The reply holds the settings."""

    address: str
    changes: dict[str, Value]

    def would_change(self) -> bool:
        return bool(self.changes)


@on_the_wire("mag", STUDIO, is_change=True)
class SendComponentSysExRequest(ControlRequest[bytes | None]):
    """Hand a MAG message to one client. Its answer, if one is due, goes to nobody else."""

    address: str
    message: bytes

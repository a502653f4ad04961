"""Requests about devices, ports and bridges.

A driver may open a path, so other hosts cannot add one.
"""

from msnet.control import replies
from msnet.control.request import LOCAL, STUDIO, ControlRequest, on_the_wire
from msnet.model.tables import Value


@on_the_wire("add_port", STUDIO, is_change=True)
class AddVirtualPortRequest(ControlRequest[None]):
    name: str


@on_the_wire("remove_port", STUDIO, is_change=True)
class RemoveVirtualPortRequest(ControlRequest[None]):
    name: str


@on_the_wire("add_driver", LOCAL)
class AddBridgeRequest(ControlRequest[None]):
    """Add a driver. `table` holds the key `driver` and its options, as in config.toml."""

    name: str
    table: dict[str, Value | list[str]]


@on_the_wire("remove_driver", LOCAL)
class RemoveBridgeRequest(ControlRequest[None]):
    name: str


@on_the_wire("change_bridge", STUDIO, is_change=True)
class ChangeOscBridgeRequest(ControlRequest[None]):
    """Change an OSC bridge's options. It restarts, and admits whom it did. None keeps one."""

    name: str
    rule: list[str] | None = None
    send: list[str] | None = None
    control: bool | None = None


@on_the_wire("admit_peer", STUDIO, is_change=True)
class AdmitBridgePeerRequest(ControlRequest[str]):
    """Admit `peer`, or else anyone in the next ten minutes. The reply is the peer as stored."""

    bridge: str
    peer: str | None = None
    is_removal: bool = False


@on_the_wire("map_port", LOCAL)
class ChangePortMapRequest(ControlRequest[None]):
    port: int
    slot: str
    directions: list[bool]  # True for input, and False for output
    is_added: bool


@on_the_wire("port_map", LOCAL)
class ListPortMapRequest(ControlRequest[list[replies.PortMapListEntry]]):
    pass


@on_the_wire("device_settings", STUDIO, is_change=True)
class DeviceSettingsRequest(ControlRequest[dict[str, Value]]):
    """Change any client's device settings, or only read them. The reply holds the settings."""

    address: str
    changes: dict[str, Value]

    def would_change(self) -> bool:
        return bool(self.changes)


@on_the_wire("clock_shortfalls", STUDIO)
class FindClockShortfallsRequest(ControlRequest[list[str]]):
    """Name this host's sources whose clock cannot come as early as a client's offset asks."""

    address: str


@on_the_wire("mirrors", STUDIO)
class ListMirrorsRequest(ControlRequest[replies.MirrorListing]):
    pass


@on_the_wire("mirror_ports", STUDIO, is_change=True)
class MirrorPortsRequest(ControlRequest[replies.MirrorReply]):
    """Make or remove a port for each of these instruments. `HOST:` is all of that host's."""

    addresses: list[str]
    is_removal: bool = False

"""The public base class of a bridge, and the types that a bridge needs."""

from msnet.control.replies import BridgeInvitation, BridgeSession, BridgeStats
from msnet.drivers.admission import AllowOption, BridgeAdmission, shown_name
from msnet.drivers.driver import Driver

__all__ = [
    "AllowOption",
    "Bridge",
    "BridgeAdmission",
    "BridgeInvitation",
    "BridgeSession",
    "BridgeStats",
    "shown_name",
]


class Bridge(Driver):
    """The base of a driver for a network protocol. `msnet bridge add` gets a command for it.

    The first line of a subclass's docstring is that command's help.
    """

    admission: BridgeAdmission  # made in `start`

    def describe(self) -> BridgeStats:
        """Return what `msnet bridge list` shows."""
        raise NotImplementedError

    def dismiss_unadmitted(self) -> None:
        """Drop the peers that are no longer admitted, and release their notes."""

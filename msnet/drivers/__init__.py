"""Drivers, which join devices and other protocols to a node. See docs/extending.md.

The names here and in `msnet.drivers.bridge` are public. The other modules are private.
"""

from msnet.drivers.device import DeviceTraits
from msnet.drivers.driver import Driver, DriverClient, DriverNode, ScenePosition, option

__all__ = ["DeviceTraits", "Driver", "DriverClient", "DriverNode", "ScenePosition", "option"]

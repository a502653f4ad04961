"""The drivers that are installed, found by their entry points."""

from importlib.metadata import entry_points

import msgspec

from msnet.drivers.driver import Driver
from msnet.errors import MsnetError, did_you_mean, printable

ENTRY_POINTS = "msnet.drivers"

uninstalled: dict[str, type[Driver]] = {}  # those that a test has given `msnet.testing`


class BrokenDriverError(MsnetError):
    """An error in a driver's code or its installation, and not in its options."""


def installed_drivers() -> list[str]:
    return sorted(entry_points(group=ENTRY_POINTS).names)


def load_driver(kind: str) -> type[Driver]:
    """Import a driver's class. This blocks."""
    if kind not in (installed := entry_points(group=ENTRY_POINTS)).names | uninstalled.keys():
        names = sorted(installed.names)
        hint = did_you_mean(kind, names) or f" Installed: {', '.join(names)}."
        raise MsnetError(f'no driver is named "{printable(kind)}".{hint}')
    try:
        driver_class = uninstalled.get(kind) or installed[kind].load()
        if not issubclass(getattr(driver_class, "Options", object), msgspec.Struct):
            raise TypeError("it has no Options struct")
        if not issubclass(driver_class, Driver):
            raise TypeError("it is no subclass of msnet.drivers.Driver")
    except Exception as error:  # another package's code may fail in any way
        raise BrokenDriverError(f"{kind} does not load ({error!r}). Reinstall it.") from None
    return driver_class

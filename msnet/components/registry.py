"""The components that are installed. Nothing else can be started, by a document or a peer."""

import contextlib
import functools
import inspect
from typing import TYPE_CHECKING

import msgspec

from msnet.components.component import Component
from msnet.control.replies import ComponentTypeDescription, SettingDescription
from msnet.errors import MsnetError, did_you_mean, printable

if TYPE_CHECKING:
    from importlib.metadata import EntryPoints

ENTRY_POINTS = "msnet.components"
COMBINED_KINDS = ("bundle", "fused")  # defined by their state, so started from recipes

uninstalled: dict[str, type[Component]] = {}  # those that a test has given `msnet.testing`


@functools.cache
def _installed() -> "EntryPoints":
    from importlib.metadata import entry_points

    return entry_points(group=ENTRY_POINTS)


def names() -> list[str]:
    return sorted(_installed().names)


def normalise_name(name: str) -> str:
    return name.strip().lower().replace("_", "-")


def find(name: str) -> type[Component]:
    if name not in uninstalled and name not in names():
        raise MsnetError(
            f"no component is named {printable(name)}.{did_you_mean(name, names())} "
            "See `msnet components`."
        )
    try:
        kind: type[Component] = uninstalled.get(name) or _installed()[name].load()
        if len(kind.signature.encode("ascii")) != 4:
            raise ValueError("its signature is not four characters")
    except Exception as error:  # another package's code may fail in any way
        raise MsnetError(f"the component {name} does not load ({error}). Reinstall it.") from None
    return kind


def load_all() -> None:
    """Import every component now, since an import while playing causes an audible delay."""
    for name in names():
        with contextlib.suppress(MsnetError):
            find(name)


def describe(name: str) -> ComponentTypeDescription:
    kind = find(name)
    settings = [
        msgspec.convert(each.describe(), SettingDescription) for each in kind._settings().values()
    ]
    help = (inspect.getdoc(kind) or "").partition("\n")[0]
    return ComponentTypeDescription(name, help, kind.signature, settings)

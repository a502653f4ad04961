"""The API for writing components. Register each under the entry point `msnet.components`."""

from msnet.components.component import Component
from msnet.components.settings import Choice, Flag, Number, Text

__all__ = ["Choice", "Component", "Flag", "Number", "Text"]

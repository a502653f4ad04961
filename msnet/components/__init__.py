"""What a package needs to add a component. It registers it under `msnet.components`."""

from msnet.components.component import Component
from msnet.components.settings import Choice, Flag, Number, Text

__all__ = ["Choice", "Component", "Flag", "Number", "Text"]

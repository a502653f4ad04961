"""Every kind of request, by its name on the wire."""

import msnet.node.node  # noqa: F401 - its handlers import them all
from msnet.control.request import ControlRequest

named = {kind.wire_name: kind for kind in ControlRequest.__subclasses__()}.get

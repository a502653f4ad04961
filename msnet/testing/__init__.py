"""Components, drivers and whole studios in virtual time, for tests. See docs/testing.md.

The names here are public. The modules are private.
"""

from msnet.testing.instrument import Instrument
from msnet.testing.studio import Studio

__all__ = ["Instrument", "Studio"]

"""Components in a row between a:in and a:out, in virtual time."""

from msnet.components import registry
from msnet.components.instance import RunningComponent
from tests.rig.virtual import MS, Kernels


class Chain(Kernels):
    def __init__(self, folder=None):
        super().__init__()
        self.files = folder
        self.input, self.output = self.open("a:in"), self.open("a:out")
        self.parts = []

    def start(self, path, name, state):
        return RunningComponent(
            self.a, path, name, registry.find(name), state, self.files, b"\x80identit"
        )

    def add(self, name, **state):
        last = self.parts[-1].client.address if self.parts else "a:in"
        self.parts.append(part := self.start(f"part{len(self.parts)}", name, state))
        self.disconnect(last, "a:out")
        self.connect(last, part.client.address)
        self.connect(part.client.address, "a:out")
        return part

    def through(self, messages="", wait=MS):
        """What comes out, leaving aside the announcements of settings."""
        self.play(self.input, *filter(None, messages.split(", ")), wait=wait)
        heard, self.heard["a:out"][:] = self.hex("a:out"), []
        return ", ".join(text for text in heard if not text.startswith("f0 7d 4d 04"))

"""USB MIDI instruments, made with Linux's gadget driver, and heard at their own end."""

import fcntl
import os
import select
import struct
import subprocess
import threading
from pathlib import Path

from tests.rig.guest.hosts import until

SOCKETS = 2
_GADGETS = Path("/sys/kernel/config/usb_gadget")
_RAWMIDI_PARAMS = struct.Struct("iQQII16x")
_SET_PARAMS = 3 << 30 | _RAWMIDI_PARAMS.size << 16 | ord("W") << 8 | 0x10


def load_drivers():
    modules = "snd-seq snd-seq-dummy snd-seq-midi libcomposite usb_f_midi snd-usb-audio"
    subprocess.run(["modprobe", "-a", *modules.split()], check=True)
    subprocess.run(["modprobe", "dummy_hcd", f"num={SOCKETS}"], check=True)
    subprocess.run(["mount", "-t", "configfs", "configfs", _GADGETS.parent], check=True)


def _card_under(parent):
    cards = Path("/sys/class/sound").glob("midiC*D0")
    found = [card.name[5:-2] for card in cards if f"/{parent}/" in str(card.resolve())]
    return found[0] if found else None


class UsbInstrument:
    """msnet sees it as `Keys:Keys MIDI 1`, and its own end as `f_midi:f_midi`."""

    def __init__(self, socket, serial=None, product="Keys"):
        self.heard, self._fd, self._gadget = bytearray(), None, _GADGETS / f"g{socket}"
        self._parts = ["", "strings/0x409", "configs/c.1", "functions/midi.0"]
        for part in self._parts:
            (self._gadget / part).mkdir()
        facts = {"idVendor": "0x1d6b", "idProduct": "0x0104", "strings/0x409/product": product}
        for name, value in (facts | {"strings/0x409/serialnumber": serial}).items():
            if value:
                (self._gadget / name).write_text(value)
        (self._gadget / "configs/c.1/midi.0").symlink_to(self._gadget / "functions/midi.0")
        self.socket = socket
        (self._gadget / "UDC").write_text(f"dummy_udc.{socket}")
        self._switch = self._find_switch()
        self.switch_on()

    @property
    def card(self):
        """The computer's side."""
        return _card_under(f"dummy_hcd.{self.socket}")

    @property
    def hex(self):
        return self.heard.hex(" ")

    def play(self, message):
        data = memoryview(bytes.fromhex(message) if isinstance(message, str) else message)
        while data:
            data = data[os.write(self._fd, data) :]

    def expect(self, message):
        """Exactly this, since it was last asked."""
        wanted = bytes.fromhex(message) if isinstance(message, str) else message
        until(lambda: len(self.heard) >= len(wanted))
        heard, self.heard[:] = bytes(self.heard), b""
        sizes = [len(part) + 1 for part in heard.split(b"\xf7")]
        assert len(heard) == len(wanted) and heard == wanted, (heard[:99].hex(" "), sizes)

    def unplug(self):
        self._switch.write_text("0")

    def plug(self):
        self._switch.write_text("1")

    def is_free(self, way):
        """Whether `amidi` can open it to "send" or to "receive"."""
        action = ["-S", "f8"] if way == "send" else ["-d", "-t", "0.01"]
        command = ["amidi", "-p", f"hw:{self.card},0", *action]
        try:
            return subprocess.run(command, capture_output=True, timeout=10).returncode == 0
        except subprocess.TimeoutExpired:
            return False

    def switch_on(self):
        own = until(lambda: _card_under(f"dummy_udc.{self.socket}"))
        self._fd = os.open(f"/dev/snd/midiC{own}D0", os.O_RDWR)
        fcntl.ioctl(self._fd, _SET_PARAMS, _RAWMIDI_PARAMS.pack(1, 2**20, 1, 1, 0))  # never overrun
        self._is_on, self._ear = True, threading.Thread(target=self._listen, daemon=True)
        self._ear.start()

    def switch_off(self):
        """Which leaves its own end to others."""
        if self._fd:
            self._is_on = False
            self._ear.join()
            self._fd = os.close(self._fd)

    def remove(self):
        if self._gadget.exists():
            self.switch_off()
            (self._gadget / "UDC").write_text("\n")
            (self._gadget / "configs/c.1/midi.0").unlink()
            for part in reversed(self._parts):
                (self._gadget / part).rmdir()
            until(lambda: not self.card)

    def _find_switch(self):
        card = until(lambda: self.card)
        return Path(f"/sys/class/sound/card{card}/device").resolve().parent / "authorized"

    def _listen(self):
        os.read(self._fd, 0)  # which starts the input
        while self._is_on:
            if select.select([self._fd], [], [], 0.1)[0]:
                self.heard += os.read(self._fd, 2**16)

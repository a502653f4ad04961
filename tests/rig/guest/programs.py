"""Other programs on ALSA: alsa-utils, and a sender that shares no code with msnet."""

import re
import subprocess
import time

from alsa_midi import READ_PORT, MidiBytesEvent, SequencerClient, SysExEvent
from alsa_midi.client import SequencerClientBase

from tests.rig.guest.hosts import until

_NOTE = re.compile(rb"Note (on|off) +(\d+), note (\d+)")
_SYSEX = re.compile(rb"System exclusive +([0-9A-F ]+)\n")


def ports():
    """`aconnect`'s address for each port, by the names of its client and of itself."""
    found, client = {}, None
    for line in subprocess.check_output(["aconnect", "-l"], text=True).splitlines():
        if heading := re.match(r"client (\d+): '(.*)'", line):
            client = heading
        elif port := re.match(r" +(\d+) '(.*?) *'$", line):
            found[f"{client[2]}:{port[2]}"] = f"{client[1]}:{port[1]}"
    return found


def port(name):
    return until(lambda: ports().get(name))


class Listener:
    """`aseqdump`."""

    def __init__(self, path, source=None):
        self._path = path
        with path.open("wb") as output:
            words = ["-p", port(source)] if source else []
            self.process = subprocess.Popen(["stdbuf", "-oL", "aseqdump", *words], stdout=output)
        until(lambda: b"Source" in path.read_bytes())

    @property
    def notes(self):
        return [(way.decode(), int(n)) for way, _, n in _NOTE.findall(self._path.read_bytes())]

    @property
    def sysex(self):
        return bytes.fromhex(b" ".join(_SYSEX.findall(self._path.read_bytes())).decode())

    def expect_sysex(self, wanted):
        until(lambda: self._path.stat().st_size > 3 * len(wanted))
        until(lambda: len(self.sysex) >= len(wanted))
        assert (len(self.sysex), self.sysex == wanted) == (len(wanted), True)

    def close(self):
        self.process.kill()
        self.process.wait()


class Sender:
    def __init__(self, destination=None, name="sender"):
        self._client = SequencerClient(name)
        self._client.set_output_buffer_size(2**17)
        self._port = self._client.create_port("out", READ_PORT)
        if destination:
            self._port.connect_to(port(destination))

    def play(self, message):
        self._send(MidiBytesEvent(bytes.fromhex(message)))

    def dump(self, content, pause=0.004):
        """In pieces, as a librarian does."""
        for one in re.findall(b"[^\xf7]*\xf7", content):
            for start in range(0, len(one), 256):
                self.piece(one[start : start + 256])
                time.sleep(pause)

    def piece(self, data):
        self._send(SysExEvent(data))

    def close(self):
        self._client.close()

    def _send(self, event):
        self._client.drop_output_buffer()  # of what was refused
        self._client.event_output(event, port=self._port)
        SequencerClientBase.drain_output(self._client)  # its child would try for ever

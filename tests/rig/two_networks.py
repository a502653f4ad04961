"""Two keyed hosts on two networks, which are cut in turn while notes and dumps cross."""

import threading
import time

from tests.rig.studio import until
from tests.rig.virtual import dump

CUTS, DUMP = 20, dump(200_000)
WAYS = "at the switch", "interface down", "at the switch, with jitter on one"


class TwoNetworks:
    def __init__(self, studio, way):
        self._studio, self._way = studio, way
        self.a, self.b = a, b = studio.machine("a"), studio.machine("b")
        studio.hub.script("ip", "link add spare type bridge mcast_snooping 0", "link set spare up")
        for number, machine in enumerate((a, b), 1):
            studio.plug(machine.net, "lan1", f"spare{number}", f"10.78.0.{number}")
            studio.hub.script("ip", f"link set spare{number} master spare")
        if "jitter" in way:
            studio.add_jitter(a, 10, 8)
        a.msnet("key", "new", key := studio.folder / "key")
        studio.meet(a.start("--key-file", key), b.start("--key-file", key))
        self.keys, self.synth = a.pipe("keys"), b.pipe("synth")
        self.dumps, self.sink = a.pipe("dumps"), b.pipe("sink")
        a.connect("keys", "b:synth")
        a.connect("dumps", "b:sink")
        until(lambda: self.paths() == {"lan0": True, "lan1": True})

    def paths(self):
        return {path["interface"]: path["up"] for path in self.a.peer("b")["paths"]}

    def switch(self, network, state):
        if self._way == "interface down":
            self.b.net.script("ip", f"link set lan{network} {state}")
        else:
            socket = [self.b.net.socket, "spare2"][network]
            self._studio.hub.script("ip", f"link set {socket} {state}")

    def play_through_cuts(self):
        """Returns each note with the time at which it was written."""
        (cutter := threading.Thread(target=self._cut_in_turn)).start()
        sent = []
        while cutter.is_alive():
            pair, is_off = divmod(len(sent), 2)
            raw = bytes([0x80 if is_off else 0x90, pair % 128, 1 + pair // 128])
            sent.append((self.keys.write(raw), raw))
            time.sleep(0.007)
        return sent

    def _cut_in_turn(self):
        for turn in range(CUTS):
            self.dumps.write(DUMP)
            self.switch(turn % 2, "down")
            time.sleep(0.3)
            self.switch(turn % 2, "up")
            time.sleep(1.2)  # Linux may take a second to see a carrier, or to ask for an address

"""A second peer of Ableton Link. Start it only inside a namespace: it speaks on every interface."""

import json
import subprocess
import sys
import time


class LinkPeer:
    def __init__(self, machine, bpm=120):
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        self.process = machine.spawn(sys.executable, __file__, bpm, **pipes)
        self.ask()

    def ask(self, **changes):
        """Set `bpm` or `playing`. The answer has those, `peers`, and the `beat` at a `time`."""
        print(json.dumps(changes), file=self.process.stdin, flush=True)
        return json.loads(self.process.stdout.readline())


def phase_error_ms(session, arrival, beat):
    """How much later than a beat of a bar of four something has come."""
    actual = session["beat"] + (arrival - session["time"]) * session["bpm"] / 60
    return ((actual - beat + 2) % 4 - 2) * 60_000 / session["bpm"]


def main():
    import link

    peer = link.Link(float(sys.argv[1]))
    peer.startStopSyncEnabled = peer.enabled = True
    for changes in map(json.loads, sys.stdin):
        state, now = peer.captureAppSessionState(), peer.clock().micros()
        if "bpm" in changes:
            state.setTempo(changes["bpm"], now)
        if "playing" in changes:
            state.setIsPlayingAndRequestBeatAtTime(changes["playing"], now, 0, 4)
        if changes:
            peer.commitAppSessionState(state)
        readings = [(time.monotonic(), peer.clock().micros(), time.monotonic()) for _ in range(5)]
        before, now, after = min(readings, key=lambda each: each[2] - each[0])
        found = {"bpm": state.tempo(), "playing": state.isPlaying(), "peers": peer.numPeers()}
        print(
            json.dumps(found | {"beat": state.beatAtTime(now, 4), "time": (before + after) / 2}),
            flush=True,
        )


if __name__ == "__main__":
    main()

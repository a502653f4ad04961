"""Large files, and copying them beside the notes."""

import time
from pathlib import Path

from bench.tools import THIS, benchmark, delays_ms, new_studio, numbered, patched_pair
from msnet.midifiles.playable_file import PlayableFile
from msnet.model.percentiles import percentile
from tests.rig.midi_files import long_file


def error_beside(keys, synth, is_busy):
    synth.arrivals.clear()
    sent = []
    while is_busy() and len(sent) < 2000:
        sent.append((keys.write(numbered(len(sent))), numbered(len(sent))))
        time.sleep(0.005)
    time.sleep(0.3)
    delays = delays_ms(sent, synth.arrivals)
    median = percentile(delays, 50)
    return f"p99 error {percentile([abs(each - median) for each in delays], 99):.2f} ms"


@benchmark
def files():
    """Files of 16 tracks; and `live` notes between the same hosts while one is worked on."""
    with new_studio() as studio:
        a, b, keys, synth = patched_pair(studio, THIS, "--profile", "live")
        for megabytes in (0.6, 6, 60):
            (song := studio.folder / "song.mid").write_bytes(long_file(int(megabytes * 10**6)))
            ear, began = b.pipe(f"ear {megabytes}"), time.monotonic()
            player = a.spawn(*a.program, "play", song, "--to", f"b:ear {megabytes}")
            ear.expect(1)
            peak = Path(f"/proc/{player.pid}/status").read_text().split("VmHWM:")[1].split()[0]
            player.kill()
            first, began = ear.arrivals[0][0] - began, time.monotonic()
            count = sum(1 for _ in PlayableFile(song, print))
            yield (
                f"{megabytes} MB",
                f"sounds after {first:.2f} s, in {int(peak) / 1024:.0f} MB; "
                f"all {count} events are read in {time.monotonic() - began:.2f} s",
            )
        yield "meanwhile nothing", error_beside(keys, synth, lambda: True)
        for words in (["put", song, "b"], ["get", "b:song.mid", studio.folder / "copy.mid"]):
            began, copying = time.monotonic(), a.spawn(*a.program, "file", *words)
            error = error_beside(keys, synth, lambda copying=copying: copying.poll() is None)
            assert copying.wait() == 0
            yield f"file {words[0]}, 60 MB", f"{error}; it takes {time.monotonic() - began:.0f} s"
        b.msnet("start", "player", "tape", "file=song.mid", "position=5:00:00")
        yield "a player locates", error_beside(keys, synth, lambda: True)

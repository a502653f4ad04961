"""A JACK instrument that shares no code with msnet. It times events by their frames."""

import gc
import json
import sys
import time
from collections import deque

import jack

name, port_name, to, hears = sys.argv[1:]
gc.disable()
sys.setswitchinterval(0.0002)
# Two clients, so that JACK's graph has no cycle to add a period to.
player = jack.Client(name, no_start_server=True)
listener = jack.Client(f"{name} ear", no_start_server=True)
outport = player.midi_outports.register(f"{port_name} out")
inport = listener.midi_inports.register(f"{port_name} in")
rate = player.samplerate
waiting, sent, heard = deque(), [], []


@player.set_process_callback
def play(frames):
    outport.clear_buffer()
    start = player.last_frame_time
    while waiting and waiting[0][0] < start + frames:
        frame, raw = waiting.popleft()
        outport.write_midi_event(max(frame - start, 0), raw)
        sent.append((max(frame, start) / rate, raw.hex()))


@listener.set_process_callback
def listen(frames):
    for offset, data in inport.incoming_midi_events():
        heard.append(((listener.last_frame_time + offset) / rate, bytes(data).hex()))


with player, listener:
    if to:
        player.connect(outport, to)
    if hears:
        listener.connect(hears, inport)
    time.sleep(0.1)
    print("ready", flush=True)
    for line in sys.stdin:
        messages, wait = json.loads(line)
        first = player.frame_time + rate // 10
        sent.clear()
        waiting.extend(
            (first + round(seconds * rate), bytes.fromhex(text)) for seconds, text in messages
        )
        while waiting:
            time.sleep(0.05)
        time.sleep(wait)
        print(json.dumps([sent, heard]), flush=True)

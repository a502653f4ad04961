"""Joins two JACK ports to stdin and stdout, a line of hex a message. It uses none of msnet."""

import queue
import sys
import threading
import time
from collections import deque

import jack

to, hears = sys.argv[1:]
client = jack.Client("relay", no_start_server=True)
outport, inport = client.midi_outports.register("out"), client.midi_inports.register("in")
waiting, heard = deque(), queue.SimpleQueue()


@client.set_process_callback
def relay(frames):
    outport.clear_buffer()
    while waiting:
        outport.write_midi_event(0, waiting.popleft())
    for _, data in inport.incoming_midi_events():
        heard.put(bytes(data))


def report():
    while True:
        print(heard.get().hex(), flush=True)


with client:
    client.connect(outport, to)
    client.connect(hears, inport)
    time.sleep(0.1)
    print("ready", flush=True)
    threading.Thread(target=report, daemon=True).start()
    for line in sys.stdin:
        waiting.append(bytes.fromhex(line))

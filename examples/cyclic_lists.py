"""Lists of different lengths drift against each other, in two voices.

Run as: python cyclic_lists.py ADDRESS [SECONDS]
"""

import sys
import time

import msnet
from msnet import MS
from msnet.processes import ListMelody

with msnet.BlockingClient("cyclic_lists") as client:
    client.play_to(sys.argv[1])
    row = [55, 58, 62, 66, 69, 60, 64, 68, 59, 61, 63, 65]
    velocities = [110, 50, 70, 40, 95, 60, 45]
    durations = [length * MS for length in (90, 300, 60, 150, 450)]
    uneven = [steps * 150 * MS for steps in (1, 1, 2, 1, 3, 1, 2, 2, 1)]
    higher = [pitch + 12 for pitch in row]
    start = client.now() + 100 * MS
    ListMelody(client, row, velocities, [150 * MS], durations, program=0).wake(start)
    ListMelody(client, higher, velocities, uneven, durations, program=11, channel=1).wake(start)
    time.sleep(float(sys.argv[2]) if sys.argv[2:] else 20)

"""One process steers another: a tremolo opens into a cloud, and closes again.

Run as: python opening_tremolo.py ADDRESS [SECONDS]
"""

import sys
import time

import msnet
from msnet import MS, SECOND
from msnet.processes import Chance, Melody, Table

with msnet.BlockingClient("opening_tremolo") as client:
    client.play_to(sys.argv[1])
    chance = Chance(seed=3)
    spread = Table(client, [0, 6, 0], 20 * SECOND).wake()
    pitch = (69 + spread.value * draw for draw in chance.gauss(0, 1))
    Melody(client, pitch, chance.uniform(60, 120), 90 * MS, 200 * MS).wake()
    time.sleep(float(sys.argv[2]) if sys.argv[2:] else 20)

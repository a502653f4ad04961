"""Every value is drawn evenly, and none depends on the one before.

Run as: python grey_melody.py ADDRESS [SECONDS]
"""

import sys
import time

import msnet
from msnet import MS
from msnet.processes import Chance, Melody

with msnet.BlockingClient("grey_melody") as client:
    client.play_to(sys.argv[1])
    chance = Chance(seed=1)
    pitch, velocity = chance.uniform(53, 84), chance.uniform(10, 119)
    Melody(client, pitch, velocity, chance.uniform(70 * MS, 170 * MS), 99 * MS).wake()
    time.sleep(float(sys.argv[2]) if sys.argv[2:] else 20)

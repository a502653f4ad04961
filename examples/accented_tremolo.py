"""A repeated A that strays now and then, either very soft or very loud.

Run as: python accented_tremolo.py ADDRESS [SECONDS]
"""

import sys
import time

import msnet
from msnet import MS
from msnet.processes import Chance, Melody

with msnet.BlockingClient("accented_tremolo") as client:
    client.play_to(sys.argv[1])
    chance = Chance(seed=2)
    accents = chance.beta(0.125, 0.25, low=20, high=120)
    Melody(client, chance.laplace(69, 0.65), accents, 90 * MS, 200 * MS).wake()
    time.sleep(float(sys.argv[2]) if sys.argv[2:] else 20)

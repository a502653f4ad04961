"""A chaotic map gives pitch and rhythm, while slower processes shape the phrases.

Run as: python improvisation.py ADDRESS [SECONDS]
"""

import sys
import time

import msnet
from msnet import MS, SECOND
from msnet.processes import Breakpoints, Chance, Melody, Process, logistic

with msnet.BlockingClient("improvisation") as client:
    client.play_to(sys.argv[1])
    chance = Chance(seed=4)
    growths = chance.uniform(3.5, 4)
    growth = Process(client, lambda: next(growths), chance.uniform(2 * SECOND, 6 * SECOND)).wake()
    register = Breakpoints(client, chance.uniform(40, 64), 5 * SECOND).wake()
    intensity = Breakpoints(client, chance.uniform(30, 80), 3 * SECOND).wake()
    phrasing = Breakpoints(client, chance.uniform(40 * MS, 400 * MS), 4 * SECOND).wake()
    Melody(
        client,
        pitch=(register.value + 30 * x for x in logistic(lambda: growth.value)),
        velocity=(intensity.value + accent for accent in chance.beta(0.2, 0.6, high=45)),
        deltat=(80 * MS * (1 + int(3 * x)) for x in logistic(lambda: growth.value, x=0.7)),
        duration=phrasing,
    ).wake()
    time.sleep(float(sys.argv[2]) if sys.argv[2:] else 20)

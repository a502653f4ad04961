"""The floor for a dated note: a bare process that sleeps until each date, and writes to a pipe.

python metronome.py START INTERVAL COUNT
"""

import os
import sys
import time

start, interval, count = map(float, sys.argv[1:])
os.sched_setscheduler(0, os.SCHED_RR, os.sched_param(3))
for number in range(int(count)):
    time.sleep(max(0, start + number * interval - time.monotonic()))
    os.write(1, b"\x90\x3c\x40")

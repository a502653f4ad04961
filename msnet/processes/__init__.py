"""Musical processes, by temporal recursion: each step plays, then schedules the next."""

from msnet.processes.chance import Chance, henon, logistic
from msnet.processes.interpolators import Breakpoints, Ramp, Table
from msnet.processes.melodies import ListMelody, Melody
from msnet.processes.process import Process

__all__ = [
    "Breakpoints",
    "Chance",
    "ListMelody",
    "Melody",
    "Process",
    "Ramp",
    "Table",
    "henon",
    "logistic",
]

"""python -m bench [NAME]..."""

import sys

from bench import (
    calls,
    capacity,
    faults,
    files,
    history,
    jack,
    kernel,
    night,
    notes,
    page,
    routes,
    show,
    software,
    studio,
    timing,
    users,
)
from bench.tools import BENCHMARKS
from msnet.system import priority

__all__ = [
    "calls",
    "capacity",
    "faults",
    "files",
    "history",
    "jack",
    "kernel",
    "night",
    "notes",
    "page",
    "routes",
    "show",
    "software",
    "studio",
    "timing",
    "users",
]

names = sys.argv[1:] or list(BENCHMARKS)
if unknown := set(names) - BENCHMARKS.keys():
    sys.exit(f"no benchmark is named {', '.join(unknown)}. They are: {' '.join(BENCHMARKS)}")
sys.setswitchinterval(0.0001)
priority.raise_if_allowed()
for name in names:
    print(f"\n{name}: {BENCHMARKS[name].__doc__}", flush=True)
    for label, figure in BENCHMARKS[name]():
        print(f"  {label}: {figure}", flush=True)

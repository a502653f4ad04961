"""python -m tests.fuzz SECONDS [TARGET]"""

import subprocess
import sys
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["msnet", "msnet_protocol"]):
    from tests.fuzz.targets import TARGETS

seconds, *chosen = sys.argv[1:]
if not chosen:
    runs = [subprocess.run([sys.executable, "-m", "tests.fuzz", seconds, name]) for name in TARGETS]
    sys.exit(any(run.returncode for run in runs))

corpus = Path(".fuzz") / chosen[0]
corpus.mkdir(parents=True, exist_ok=True)
feed, seeds = TARGETS[chosen[0]]()
for number, seed in enumerate(seeds):
    (corpus / f"seed{number}").write_bytes(seed)
print(f"fuzzing {chosen[0]}", file=sys.stderr)
flags = [
    f"-max_total_time={seconds}",
    f"-artifact_prefix={corpus}-",
    "-verbosity=0",
    "-print_final_stats=1",
]
atheris.Setup([sys.argv[0], *flags, str(corpus)], lambda data: feed(data) and None)
atheris.Fuzz()

"""Checks that what pip would choose for a user, on each system and Python, has a wheel."""

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

PYTHONS = ["3.11", "3.12", "3.13", "3.14", "3.15"]
INTEL_MAC = "x86_64-apple-darwin"
SYSTEMS = [
    "x86_64-manylinux_2_28", "aarch64-manylinux_2_28", "aarch64-apple-darwin", INTEL_MAC, "windows"
]  # fmt: skip
UNSUPPORTED = {("3.15", INTEL_MAC)}  # zeroconf has no wheel for it


def resolve(source, python, system, *flags, text=None):
    command = [Path(sys.executable).with_name("uv"), "pip", "compile", "-q", "--no-annotate"]
    command += [source, "--python-version", python, "--python-platform", system, *flags]
    return subprocess.run(command, input=text, capture_output=True, text=True)


def failure_of(python, system):
    # pip takes the newest release even if it must compile it, so first choose as pip does.
    done = resolve("pyproject.toml", python, system)
    if not done.returncode:
        done = resolve("-", python, system, "--only-binary", ":all:", text=done.stdout)
    return f"Python {python} on {system}:\n{done.stderr}" if done.returncode else None


def main():
    targets = sorted({(p, s) for p in PYTHONS for s in SYSTEMS} - UNSUPPORTED)
    with ThreadPoolExecutor(4) as pool:
        failures = list(filter(None, pool.map(lambda target: failure_of(*target), targets)))
    for failure in failures:
        print(failure)
    return len(failures)


if __name__ == "__main__":
    sys.exit(min(main(), 1))

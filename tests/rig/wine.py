"""Windows' own Python under Wine, with msnet's dependencies, in .tools/windows.

    python -m tests.rig.wine [PYTEST ARGUMENTS]

runs there the tests that start no process, in a network namespace with nothing but loopback.
"""

import os
import shutil
import subprocess
import sys
from pathlib import Path

from msnet.measure.lab import IsolatedTestNetwork

REPOSITORY = Path(__file__).parents[2]
FOLDER = REPOSITORY / ".tools" / "windows"
PYTHON = ["wine", str(FOLDER / "python" / "python.exe")]
_SITE = FOLDER / "python" / "Lib" / "site-packages"
_FOR_TESTS = [
    "hypothesis",
    "matplotlib",
    "pytest",
    "pytest-asyncio",
    "pytest-timeout",
    "pytest-xdist",
    "supriya-midi>=26.10b4",
]
_FOR_WINE_8 = ["cryptography==42.0.5", "numpy<2"]  # later ones call what it lacks
_ONLY_ON_LINUX = [  # long simulations, which ask nothing of the system that the others do not
    *("tests/real", "tests/protocol/lan", "tests/simulator", "*_at_random.py"),
    *("tests/node/test_rehearsal.py", "tests/show/history/test_crashes.py"),
    *("tests/show/band", "tests/show/failover", "tests/show/test_meeting.py", "tests/loops"),
]
_SOURCES = (".", "protocol", "netdriver", "simulator")


def environment(prefix=FOLDER / "prefix"):
    """Without a display, and without the Unix side's Python settings."""
    kept = {k: v for k, v in os.environ.items() if not k.startswith(("PYTHON", "DISPLAY"))}
    quiet = {"WINEDEBUG": "-all", "WINEDLLOVERRIDES": "mscoree=;mshtml="}
    return kept | quiet | {"WINEPREFIX": str(prefix), "LANG": "C.UTF-8"}


def path(unix_path):
    return "Z:" + str(unix_path).replace("/", "\\")


def install():
    """Its msnet is the checkout's, as after an editable install."""
    stamp, wanted = FOLDER / "installed", (REPOSITORY / "pyproject.toml").read_text()
    wanted += " ".join(_FOR_TESTS + _FOR_WINE_8)
    if stamp.exists() and stamp.read_text() == wanted:
        return
    shutil.rmtree(FOLDER, ignore_errors=True)
    create = ["micromamba", "create", "-qy", "-c", "conda-forge", "--platform", "win-64"]
    subprocess.run([*create, "-p", FOLDER / "python", "python=3.12"], check=True)
    (FOLDER / "python" / "DLLs" / "_wmi.pyd").unlink()  # Wine 8 crashes in it
    pip = [sys.executable, "-m", "uv", "pip", "install", "-q", "--target", _SITE]
    target = ["--python-version", "3.12", "--python-platform", "windows"]
    subprocess.run([*pip, *target, REPOSITORY, *_FOR_TESTS, *_FOR_WINE_8], check=True)
    for package in _SITE.glob("msnet*"):
        if package.suffix != ".dist-info":
            shutil.rmtree(package)
    (_SITE / "msnet.pth").write_text("\n".join(path(REPOSITORY / each) for each in _SOURCES))
    with IsolatedTestNetwork() as lab:
        run(lab.add_host(has_address=False), "wine", "winecfg", "-v", "win10")
    stamp.write_text(wanted)


def turn_into_windows(machine):
    """Wine's server, which makes the sockets, has to share its namespace and its clock."""
    tee = "tee", "-a", machine.log  # under Wine, Python does not start with a file as its stderr
    machine.environment = environment() | {"MSNET_HOME": path(machine.home)}
    machine.program, machine.hours_ahead = [*PYTHON, "-m", "msnet"], 0
    machine.open_log = lambda: (
        machine.spawn(*tee, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL).stdin
    )
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    subprocess.run(machine.net.command("wineserver", "-p"), env=environment(), check=True, **quiet)
    subprocess.run(machine.net.command("wine", "cmd", "/c", "exit"), env=environment(), **quiet)
    machine.studio.callback(_stop_server)
    return machine


def _stop_server():
    for order in ("-k", "-w"):
        subprocess.call(["wineserver", order], env=environment())


def run(namespace, *command):
    """Wine's server makes the sockets, so it must end with the namespace that it began in."""
    try:
        streams = {
            "stdin": subprocess.DEVNULL,
            "stdout": subprocess.PIPE,
            "stderr": subprocess.STDOUT,
        }
        words = namespace.command(*command)
        with subprocess.Popen(words, env=environment(), cwd=REPOSITORY, **streams) as process:
            shutil.copyfileobj(process.stdout, sys.stdout.buffer)
        return process.returncode
    finally:
        _stop_server()


if __name__ == "__main__":
    install()
    ignored = [f"--ignore-glob={each}" for each in _ONLY_ON_LINUX]
    words = sys.argv[1:] or ["-n", "2", *ignored, "-m", "not starts_programs"]
    with IsolatedTestNetwork() as lab:
        pytest = *PYTHON, "-m", "pytest", "-q", "-p", "no:cacheprovider", *words
        sys.exit(run(lab.add_host(has_address=False), *pytest))

"""python -m tests.rig.guest [PYTEST ARGUMENTS]: the device tests, in the guest."""

import compileall
import os
import subprocess
import sys
from pathlib import Path

from tests.rig import release

HERE = Path(__file__).parent
words = sys.argv[1:] or ["tests/devices"]
# The guest cannot write here, and compiles slowly.
for folder in ("msnet", "protocol", "netdriver", "tests"):
    compileall.compile_dir(release.REPOSITORY / folder, quiet=1)
settings = [f"MSNET_RELEASE={release.folder('1.0')}", "PYTEST_DISABLE_PLUGIN_AUTOLOAD=1"]
plugins = [
    "-p",
    "pytest_timeout",
    "-p",
    "no:cacheprovider",
    "-W",
    "ignore::pytest.PytestConfigWarning",
]
pytest = [sys.executable, "-m", "pytest", "-q", "--confcutdir=tests/devices", *plugins, *words]
environment = {"GUEST_SECONDS": "1800"} | os.environ
sys.exit(subprocess.call([HERE / "run", "/usr/bin/env", *settings, *pytest], env=environment))

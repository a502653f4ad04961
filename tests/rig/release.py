"""A released msnet, unpacked from this repository's history.

    machine.program = release.program("1.1")

It runs on the current interpreter and its packages. Its local socket may speak differently from
today's, so talk to a released node only through `program()`.
"""

import atexit
import compileall
import functools
import io
import json
import shutil
import subprocess
import sys
import tempfile
import tomllib
import zipfile
from pathlib import Path

COMMITS = {
    "1.0": "ecec62432f83ad8d950fe0945d13888e6ce30fc5",
    "1.1": "0e96426133eab6b95bba8971f077c41c11c669a9",
}
REPOSITORY = Path(__file__).parents[2]

# Prints where each of the given modules is found, and the entry points that are seen.
_WITNESS = """
import json, sys
from importlib.metadata import entry_points
from importlib.util import find_spec
groups, modules = json.loads(sys.argv[1])
points = {group: {p.name: p.value for p in entry_points(group=group)} for group in groups}
print(json.dumps([points, [find_spec(module).origin for module in modules]]))
"""


class NoHistory(Exception):
    """The checkout is shallow or no repository, or git is missing."""


def program(version):
    """The command that is the released `msnet`."""
    return [*python(version), "-m", "msnet"]


def python(version):
    """The command that is Python with the release installed."""
    return _python_of(folder(version))


@functools.cache
def folder(version):
    """Where the release is installed, until this process ends."""
    root = Path(tempfile.mkdtemp(prefix="msnet-release-"))
    atexit.register(shutil.rmtree, root, ignore_errors=True)
    source, site = root / "source", root / "site"
    zipfile.ZipFile(io.BytesIO(_archive(COMMITS[version]))).extractall(source)
    settings = tomllib.loads((source / "pyproject.toml").read_text())
    packages = [
        source / path for path in settings["tool"]["hatch"]["build"]["targets"]["wheel"]["packages"]
    ]
    site.mkdir()
    for package in packages:
        package.rename(site / package.name)
    compileall.compile_dir(site, quiet=1)
    _write_metadata(site, settings["project"], version)
    _check(site, settings["project"]["entry-points"], [package.name for package in packages])
    return site


def _archive(commit):
    command = ["git", "-C", REPOSITORY, "archive", "--format=zip", commit]
    try:
        return subprocess.run(command, capture_output=True, check=True).stdout
    except (OSError, subprocess.CalledProcessError) as error:
        raise NoHistory(f"git cannot give the released commit {commit[:7]}") from error


def _python_of(site):
    """By the environment and not by flags, so that children such as the JACK worker follow."""
    return ["env", f"PYTHONPATH={site}", "PYTHONSAFEPATH=1", sys.executable]


def _write_metadata(site, project, version):
    """Of two distributions with one name, the first on the path hides the other's entry points."""
    name = project["name"]
    (info := site / f"{name}-{version}.dist-info").mkdir()
    (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {name}\nVersion: {version}\n")
    lines = []
    for group, points in project["entry-points"].items():
        lines += [f"[{group}]", *(f"{key} = {value}" for key, value in points.items())]
    (info / "entry_points.txt").write_text("\n".join(lines) + "\n")


def _check(site, entry_points, packages):
    """From the checkout's own folder, where today's code is likeliest to get in the way."""
    question = json.dumps([list(entry_points), [*packages, "msnet.drivers.network"]])
    answer = subprocess.check_output([*_python_of(site), "-c", _WITNESS, question], cwd=REPOSITORY)
    seen, origins = json.loads(answer)
    assert seen == entry_points, seen
    assert all(Path(origin).is_relative_to(site) for origin in origins), origins

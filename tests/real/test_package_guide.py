"""The package of docs/package.md is built, installed and tested, away from the checkout."""

import os
import re
import subprocess
import sys
from pathlib import Path

PAGE = Path(__file__).parents[2] / "docs/package.md"


def test_the_guides_package_passes_its_tests_and_runs_in_a_node(studio, tmp_path):
    source, site, elsewhere = (tmp_path / name for name in ("source", "site", "elsewhere"))
    files = dict(re.findall(r"^`(\S+)`\n\n```\w+\n(.*?)^```", PAGE.read_text(), re.M | re.S))
    assert len(files) == 4
    for name, text in files.items():
        (folder := elsewhere if name.startswith("test") else source).mkdir(exist_ok=True)
        (folder / name).write_text(text)
    subprocess.run(
        [sys.executable, "-m", "uv", "pip", "install", "-q", "--target", site, source], check=True
    )
    studio.environment["PYTHONPATH"] = str(site)
    options = {"cwd": elsewhere, "env": os.environ | studio.environment, "text": True}
    assert "2 passed" in subprocess.check_output([sys.executable, "-m", "pytest", "-q"], **options)

    (a,) = studio.start("a")
    keys, synth = a.pipe("keys"), a.pipe("synth")
    a.msnet(*re.search("`msnet (start .*?)`", PAGE.read_text())[1].split())
    keys.write("90 3c 40")
    assert synth.expect(2) == [b"\x90\x3c\x40", b"\x90\x48\x40"]

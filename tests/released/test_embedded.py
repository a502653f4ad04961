"""Stored state opens in an embedded node too, and what cannot run just now is kept."""

import json
import os

from click.testing import CliRunner

import msnet
from msnet.cli import msnet as command_line

STATE_VERSION_1 = """{
  "version": 1,
  "folders": [{"path": "rack", "role": "folder", "hidden": true}],
  "connections": [
    {"source": "a:rack", "destination": "b:synth", "filter": {"channels": [9]}, "delay_us": 5000}
  ],
  "known_hosts": ["b"],
  "ports": ["keys"],
  "places": {},
  "device_names": {"Keys 24:0": "Keys #2"},
  "port_map": [{"port": 3, "slot": "keys", "is_input": true}],
  "drivers": {},
  "components": [
    {"path": "rack/up", "component": "transpose", "identifier": "0011223344556677",
     "state": {"semitones": 12}},
    {"path": "old", "component": "uninstalled", "identifier": "0011223344556688", "state": {}}
  ],
  "recipes": {}
}"""


def ask(*words):
    return json.loads(
        CliRunner().invoke(command_line, [*words, "--json"], catch_exceptions=False).stdout
    )


def test_stored_state_of_version_1_opens_whole(tmp_path, monkeypatch):
    monkeypatch.setenv("MSNET_HOME", str(tmp_path))
    (state := tmp_path / "nodes/a/state.json").parent.mkdir(parents=True)
    state.write_text(STATE_VERSION_1)
    options = {"interface": "lo", "port": 0, "midi": "none", "studio": f"test{os.getpid()}"}
    with msnet.Node("a", home=tmp_path, **options):
        (connection,) = ask("list")["connections"]
        assert (connection["channels"], connection["delay_ms"]) == ([10], 5)
        assert ask("get", "rack/up") == {"semitones": 12}
        assert ask("map", "show") == [{"port": 3, "slot": "keys", "direction": "in"}]
    assert all(kept in state.read_text() for kept in ("uninstalled", "Keys #2", '"keys"'))

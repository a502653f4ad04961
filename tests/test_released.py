"""What users have stored, and what their programs import, keeps working."""

import os

import msnet
import msnet.components
import msnet.processes
from msnet.client.line import Line
from msnet.home import Home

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


def test_stored_state_of_version_1_opens_whole(tmp_path):
    home = Home(tmp_path)
    home.folder_of("a").mkdir(parents=True)
    (state := home.folder_of("a") / "state.json").write_text(STATE_VERSION_1)
    options = {"interface": "lo", "port": 0, "midi": "none", "studio": f"test{os.getpid()}"}
    with msnet.Node("a", home=tmp_path, **options), Line(home.dial()) as line:
        (connection,) = line.call("list")["connections"]
        assert (connection["channels"], connection["delay_ms"]) == ([10], 5)
        assert line.call("settings", address="rack/up", changes={}) == {"semitones": 12}
        assert line.call("port_map") == [{"port": 3, "slot": "keys", "direction": "in"}]
    assert all(kept in state.read_text() for kept in ("uninstalled", "Keys #2", '"keys"'))


def test_the_public_names_are_all_there():
    released = {
        msnet: "MS SECOND BlockingClient Change Client Event MsnetError Node NodeGone QueueFull "
        "Sequence Task Timecode control_change note note_off note_on pitchwheel program_change "
        "sysex",
        msnet.components: "Choice Component Flag Number Text",
        msnet.processes: "Breakpoints Chance ListMelody Melody Process Ramp Table henon logistic",
    }
    for module, names in released.items():
        assert set(names.split()) <= set(module.__all__)
        assert all(getattr(module, name) for name in module.__all__)

"""Scripts and dashboards that read the release can read today's code."""

from tests.released import golden, outputs
from tests.released.shapes import trimmed


def test_each_json_output_keeps_its_keys_and_their_types(studio):
    today = outputs.json_shapes(outputs.busy_studio(studio))
    missing = [
        (command, line)
        for command, lines in golden("json_outputs.json").items()
        for line in lines
        if line not in today[command]
    ]
    assert missing == []


def test_the_routes_and_the_metrics_are_still_served(studio):
    today, released = outputs.web(outputs.busy_studio(studio)), golden("web.json")
    assert trimmed(today["routes"], released["routes"]) == released["routes"]
    for place in ("served metrics", "printed metrics"):
        assert set(released[place]) - set(today[place]) == set()

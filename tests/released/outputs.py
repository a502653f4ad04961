"""What scripts read from real nodes: the shape of each `--json` output, and what `ui` serves."""

import contextlib
import http.client
import json
import re
import socket
from urllib.parse import urlsplit

from prometheus_client.parser import text_string_to_metric_families

from tests.released.machines import meet, socket_in
from tests.released.shapes import shape
from tests.rig.studio import PIPE, until

# In order. Each gets --json.
COMMANDS = [
    "connect tick b:synth --channels 1,10 --kinds notes,clock --ports 0 --allow-feedback",
    "connect desk b:synth --delay 5",
    "connect mac b:later --delay network",
    "hosts",
    "list",
    "list --all",
    "disconnect mac b:later",
    "components",
    "components b",
    "get tick",
    "map show",
    "bridge list",
    "stats",
    "doctor",
    "load --to b --seconds 0.1",
    "demo --speed 20",
    "testbed --nodes 2 --seconds 0.1",
    "simulate users --users 2 --seconds 0.5",
    "simulate users --users 2,3 --seconds 0.5 --link switch",
    "simulate files --users 2 --file-kb 10 --seconds 1",
    "simulate saturation --stations 2 --frame-bytes 64 --seconds 0.05",
]


def busy_studio(studio, program=None):
    """Returns a host whose outputs have something in every list, and a number for every figure."""
    a, b, stranger = machines = [studio.machine(name) for name in "abc"]
    for machine in machines:
        machine.program = program or machine.program
    stranger.start("--studio", "other")
    meet(a.start(), b.start())
    b.pipe("synth")
    heard = a.pipe("metronome")
    for words in (
        "folder add rack",
        "start clock tick",
        "start clock b:beat",
        "connect b:beat metronome",
        "bridge add ipmidi desk",
        "bridge add rtp mac --invite 127.0.0.1:5010",
        "bridge add midi2 gear",
        "map add 3 desk",
    ):
        a.msnet(*words.split())
    heard.expect(2)
    with socket_in(a, socket.SOCK_DGRAM) as junk:
        junk.sendto(b"junk", ("127.0.0.1", 21941))
    until(lambda: a.msnet("stats", "--json")["strangers"])
    return a


def json_shapes(machine):
    shapes = {}
    for words in COMMANDS:
        done = machine.attempt(*words.split(), "--json")
        assert done.returncode == (words == "doctor"), done  # its invitation is not answered
        shapes[words] = sorted(shape(json.loads(done.stdout)))
    return shapes


def web(machine):
    """The status and type of each route, and each metric with its type and labels."""
    with _ui(machine, "--token", "secret") as get:
        bearer = {"Authorization": "Bearer secret"}
        requests = {
            "/": get("/", bearer),
            "/ with no token": get("/"),
            "/?token=": get("/?token=secret"),
            "/metrics": get("/metrics", bearer),
            "/metrics?token=": get("/metrics?token=secret"),
            "/metrics with no token": get("/metrics"),
        }
        links = re.findall(r'"(/static/[^"]+)"', requests["/"][2])
        routes = {name: f"{status} {kind}".strip() for name, (status, kind, _) in requests.items()}
        routes["/static/"] = sorted({get(link, bearer)[0] for link in links})
    return {
        "routes": routes,
        "served metrics": _metrics(requests["/metrics"][2]),
        "printed metrics": _metrics(machine.msnet("metrics")),
    }


@contextlib.contextmanager
def _ui(machine, *flags):
    def get(path, headers=()):
        with contextlib.closing(http.client.HTTPConnection(url.netloc)) as connection:
            connection.sock = socket_in(machine, socket.SOCK_STREAM)
            connection.sock.connect((url.hostname, url.port))
            connection.request("GET", path, headers=dict(headers))
            response = connection.getresponse()
            kind = response.headers.get_content_type() if response.status == 200 else ""
            return response.status, kind, response.read().decode(errors="replace")

    server = machine.spawn(*machine.program, "ui", *flags, stdout=PIPE)
    url = urlsplit(server.stdout.readline().decode().removeprefix("ready: "))
    yield get
    server.terminate()


def _metrics(text):
    lines = set()
    for family in text_string_to_metric_families(text):
        lines.add(f"{family.name}: {family.type}")
        lines.update(f"{each.name}{{{','.join(sorted(each.labels))}}}" for each in family.samples)
    return sorted(lines)

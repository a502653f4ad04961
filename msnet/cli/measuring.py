"""The `msnet load`, `testbed` and `decode` commands."""

import contextlib
import logging
import signal
from pathlib import Path

import click
import msgspec

from msnet.cli.options import (
    DurationParamType,
    FloatRangeParamType,
    chosen_node,
    json_option,
    node_option,
)
from msnet.cli.output import inform, milliseconds, print_json, print_table, progress
from msnet.client.finding import find_node
from msnet.client.node_socket import NodeSocket
from msnet.control.requests.load import MAX_LOAD_SECONDS, MAX_LOAD_USERS
from msnet.control.requests.status import ListHostsRequest, ListNearbyNonMembersRequest
from msnet.errors import MsnetError, did_you_mean, printable
from msnet.measure import load as loads
from msnet.measure import testbed as testbeds
from msnet.measure.processes import wait_for
from msnet.model import nearby
from msnet.model.describe import describe
from msnet.node.process.embedded import Node
from msnet.system import membership
from msnet.system.config import CHOICES, read_key
from msnet.system.home import ConfigAndStatePaths
from msnet_protocol.midi.event import Event
from msnet_protocol.midi.kinds import is_well_formed
from msnet_protocol.units import SECOND

_USERS = click.IntRange(1, MAX_LOAD_USERS)
_seconds_option = click.option(
    "--seconds",
    type=DurationParamType(0.1, MAX_LOAD_SECONDS, SECOND),
    default=10.0,
    show_default=True,
)
_check_option = click.option("--check", is_flag=True, help="Status 1 if any event is lost or late.")


@click.command()
@click.option("--to", metavar="HOST", help="Play from this node to HOST.")
@click.option(
    "--ring",
    type=click.IntRange(2, 256),
    metavar="N",
    help="Wait for N hosts; each plays to the next.",
)
@click.option(
    "--users", type=_USERS, default=1, show_default=True, help="Each sends 1,042 events a second."
)
@_seconds_option
@click.option("--ramp", is_flag=True, help="Go up from --users, to find the most that hold.")
@click.option(
    "--join", metavar="NAME", help="Join the studio as NAME meanwhile, where no node runs."
)
@click.option("--studio", help="With --join: the studio's name.")
@click.option("--open", "is_open", is_flag=True, help="With --join: the studio has no key.")
@click.option("--key-file", metavar="FILE", help="With --join: its key, if not this machine's.")
@click.option(
    "--peer",
    multiple=True,
    metavar="HOST[:PORT]",
    help="With --join: a host out of multicast's reach.",
)
@_check_option
@json_option
@node_option
def load(
    to: str | None,
    ring: int | None,
    users: int,
    seconds: float,
    ramp: bool,
    join: str | None,
    studio: str | None,
    is_open: bool,
    key_file: str | None,
    peer: tuple[str, ...],
    check: bool,
    as_json: bool,
) -> None:
    """Play N users at full MIDI rate through real nodes, and measure at the receiver."""
    if bool(to) == bool(ring):
        raise click.UsageError("Give either --to HOST or --ring N.")
    if (studio or peer or is_open or key_file) and not join:
        raise click.UsageError("--studio, --open, --key-file and --peer go with --join.")
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    options = {"studio": studio, "peer": peer, "open": is_open, "key_file": key_file}
    temporary_node = Node(join, home=None, midi="none", **options) if join else None
    with temporary_node or contextlib.nullcontext():
        home, name = find_node(chosen_node())
        with NodeSocket(home.dial(name)) as node:
            timeout = 5 if join else 0
            hosts = _ring_hosts(node, ring, join) if ring else _pair_hosts(node, str(to), timeout)

            def attempt(count: int) -> loads.LoadTestReport:
                first, second = hosts[:2]
                flows = (
                    loads.ring(hosts, count) if ring else [loads.LoadTestFlow(first, second, count)]
                )
                with progress(f"{count} users") as show:
                    report = loads.run_load(node, flows, seconds, show)
                if ramp:
                    inform(f"{count} users: {'hold' if report.holds else 'too many'}")
                return report

            _print_report(loads.ramp(attempt, users) if ramp else attempt(users), check, as_json)


def _host_names(node: NodeSocket) -> list[str]:
    return [host.name for host in node.ask(ListHostsRequest())]


def _pair_hosts(node: NodeSocket, to: str, timeout: float) -> list[str]:
    try:
        wait_for(lambda: to in _host_names(node), timeout, f"no host named {to} is in the studio.")
    except MsnetError as error:
        found = nearby.named(node.ask(ListNearbyNonMembersRequest()), to)
        hint = did_you_mean(to, _host_names(node))
        raise MsnetError(str(found or f"{error}{hint} See `msnet hosts`.")) from None
    if to == _host_names(node)[0]:
        raise MsnetError(f"{to} is this host. Load crosses the network: name another.")
    return [_host_names(node)[0], to]


def _ring_hosts(node: NodeSocket, count: int, excluded: str | None) -> list[str]:
    def enough() -> list[str]:
        names = sorted(name for name in _host_names(node) if name != excluded)
        return names[:count] if len(names) >= count else []

    return wait_for(enough, 30, f"fewer than {count} hosts are in the studio. See `msnet doctor`.")


@click.command()
@click.option("--nodes", type=click.IntRange(2, testbeds.MAX_NODES), default=7, show_default=True)
@click.option("--users", type=_USERS, help="Spread over the nodes. [default: one a node]")
@_seconds_option
@click.option(
    "--loss",
    type=FloatRangeParamType(0, 50),
    default=0.0,
    metavar="PERCENT",
    help="Of packets, at random.",
)
@click.option(
    "--rate-mbit",
    type=FloatRangeParamType(0.1, 10_000),
    help="The speed of each cable, such as 10.",
)
@click.option("--profile", type=click.Choice(CHOICES["profile"]), default="classic")
@_check_option
@json_option
def testbed(
    nodes: int,
    users: int | None,
    seconds: float,
    loss: float,
    rate_mbit: float | None,
    profile: str,
    check: bool,
    as_json: bool,
) -> None:
    """Run a studio in network namespaces on this machine, and load it."""
    if advice := testbeds.neighbour_advice(nodes):
        raise MsnetError(f"{nodes} nodes need a larger table of neighbours. {advice}")
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with (
        progress(f"{nodes} nodes") as show,
        testbeds.testbed(nodes, loss / 100, rate_mbit, ["--profile", profile]) as (node, names),
    ):
        report = loads.run_load(node, loads.ring(names, users or nodes), seconds, show)
    report.nodes = nodes
    _print_report(report, check, as_json)


def _print_report(report: loads.LoadTestReport, check: bool, as_json: bool) -> None:
    if as_json:
        print_json(report)
    else:
        errors, cpu = msgspec.structs.asdict(report.timing_error_us), report.cpu_percent
        shown = msgspec.to_builtins(report) | {
            "timing_error_us": ", ".join(f"{k} {milliseconds(v)}" for k, v in errors.items()),
            "cpu_percent": ", ".join(f"{host} {share}" for host, share in cpu.items()),
        }
        print_table(
            ["measure", "value"],
            [(k.removesuffix("_us").replace("_", " "), v) for k, v in shown.items()],
        )
    if check and not report.is_complete:
        raise MsnetError(
            "events were lost or late. Try fewer users, or a longer --compensation-ms."
        )


@click.command()
@click.argument("file", type=click.Path(path_type=Path))
@click.option("--key-file", type=click.Path(path_type=Path), help="[default: this machine's key]")
def decode(file: Path, key_file: Path | None) -> None:
    """Show the msnet packets of a pcap file, over UDP or raw Ethernet."""
    logging.getLogger("scapy").addHandler(logging.NullHandler())
    from msnet_netdriver import capture

    def show(raw: bytes) -> str:
        return describe(Event(raw)) if is_well_formed(raw) else f"unknown event {raw[:8].hex(' ')}"

    own = None if key_file else membership.read(ConfigAndStatePaths())
    key = read_key(key_file) if key_file else own.key if own else None
    lines = sealed = 0
    try:
        for text in capture.decode(file, key, show):
            print(printable(text))
            lines += 1
            sealed += text.endswith(capture.SEALED_WITH_OTHER_KEY)
    except capture.BadPacketCaptureError as problem:
        raise MsnetError(f"cannot read {file}: {problem}. Capture with `tcpdump -w`.") from None
    if not lines:
        inform(f"{file} holds no msnet packet.")
    elif sealed:
        inform(f"{sealed} packets need another key. Give that studio's with --key-file.")

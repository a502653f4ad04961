"""The `msnet doctor` and `metrics` commands."""

from pathlib import Path

import click

from msnet.cli.options import ANSWER_SECONDS, ask, dial, json_option, node_option
from msnet.cli.output import inform, print_json
from msnet.control.requests.status import ListHostsRequest, ReadStatsRequest
from msnet.errors import MsnetError, NodeGone, printable
from msnet.studio import document
from msnet.studio.checkup import run_checks
from msnet.studio.doctor import NO_NODE, DiagnosticFinding, damaged_key
from msnet.system import membership
from msnet.system.home import ConfigAndStatePaths


def _diagnose(expected: Path | None) -> list[DiagnosticFinding]:
    saved = document.read(expected) if expected else None
    with dial() as node:
        node.socket.settimeout(ANSWER_SECONDS)
        if not node.ask(ReadStatsRequest()).keyed:
            inform("note: this studio is open, so anyone on its network can play and patch.")
        return list(run_checks(node, saved))


def _check_key() -> list[DiagnosticFinding]:
    """Report a damaged key file, which may be why no node runs."""
    try:
        membership.read(ConfigAndStatePaths())
    except MsnetError as error:
        return [damaged_key(str(error))]
    return []


@click.command()
@click.option(
    "--expect",
    type=click.Path(path_type=Path),
    metavar="FILE",
    help="Also name what is missing or dead of this studio document.",
)
@json_option
@node_option
@click.pass_context
def doctor(context: click.Context, expect: Path | None, as_json: bool) -> None:
    """Find what is wrong, and say what to do. Status 1 if anything is."""
    try:
        found = _diagnose(expect)
    except NodeGone as gone:
        cause, _, remedy = str(gone).partition(". ")
        reported = NO_NODE._replace(cause=f"{cause}.", remedy=remedy or NO_NODE.remedy)
        found = [NO_NODE if reported.cause == NO_NODE.cause else reported, *_check_key()]
    if as_json:
        print_json([finding._asdict() for finding in found])
    elif found:
        print(
            "\n".join(f"fault: {printable(finding.cause)}\n  {finding.remedy}" for finding in found)
        )
    else:
        hosts = ", ".join(host.name for host in ask(ListHostsRequest()))
        print(f"All is well. Hosts present: {hosts}.")
    context.exit(1 if found else 0)


@click.command()
@node_option
def metrics() -> None:
    """Print the counters for Prometheus. `ui` serves them at /metrics."""
    from msnet.web.metrics import exposition

    print(exposition(ask(ReadStatsRequest())), end="")

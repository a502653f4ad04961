"""Seeing that all is well."""

import click

from msnet.cli.options import ask, json_option, node_option
from msnet.cli.output import print_json
from msnet.control.requests import Examine, ListHosts, ListStudio, ReadStats
from msnet.errors import NodeGone, printable
from msnet.studio.doctor import NO_NODE, findings


@click.command()
@json_option
@node_option
@click.pass_context
def doctor(context: click.Context, as_json: bool) -> None:
    """Find what is wrong, and say what to do. Status 1 if anything is."""
    try:
        found = list(findings(ask(Examine()), ask(ReadStats()), ask(ListStudio(with_hidden=True))))
    except NodeGone as gone:
        found = [
            NO_NODE if "no node is running" in str(gone) else NO_NODE._replace(cause=str(gone))
        ]
    if as_json:
        print_json([finding._asdict() for finding in found])
    elif found:
        print(
            "\n".join(f"fault: {printable(finding.cause)}\n  {finding.remedy}" for finding in found)
        )
    else:
        print(f"All is well. Hosts present: {', '.join(host.name for host in ask(ListHosts()))}.")
    context.exit(1 if found else 0)


@click.command()
@node_option
def metrics() -> None:
    """Print the counters for Prometheus. `ui` serves them at /metrics."""
    from msnet.web.metrics import exposition

    print(exposition(ask(ReadStats())), end="")

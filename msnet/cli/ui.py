"""Serving the web patchbay."""

import click

from msnet.cli.options import ask, chosen_node, node_option
from msnet.control.requests import ListHosts


@click.command()
@click.option("--port", type=click.IntRange(0, 65535), default=21942, show_default=True)
@click.option("--host", default="127.0.0.1", show_default=True, help="The address to listen on.")
@click.option(
    "--token", envvar="MSNET_UI_TOKEN", help="Needed beyond localhost. [default: a random one]"
)
@node_option
def ui(port: int, host: str, token: str | None) -> None:
    """Serve the web patchbay until interrupted."""
    from msnet.web.server import serve
    from msnet_netdriver import loop

    ask(ListHosts())  # so that a missing node is told here, not in the browser
    loop.run(serve(host, port, token, chosen_node()))

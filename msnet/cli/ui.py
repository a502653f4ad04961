"""The `msnet ui` command, which serves the web patchbay."""

import click

from msnet.cli.options import ask, chosen_node, node_option
from msnet.control.requests.status import ListHostsRequest
from msnet.system.home import ConfigAndStatePaths


@click.command()
@click.option("--port", type=click.IntRange(0, 65535), default=21942, show_default=True)
@click.option("--host", default="127.0.0.1", show_default=True, help="The address to listen on.")
@click.option(
    "--token", envvar="MSNET_UI_TOKEN", help="Needed beyond localhost. [default: one that is kept]"
)
@click.option("--new-token", is_flag=True, help="Replace the kept one, and so sign everyone out.")
@node_option
def ui(port: int, host: str, token: str | None, new_token: bool) -> None:
    """Serve the web patchbay until interrupted."""
    from msnet.web.admission import stored_token
    from msnet.web.guard import LOOPBACK
    from msnet.web.server import serve
    from msnet_netdriver import loop

    ask(ListHostsRequest())  # so that a missing node is reported here, not in the browser
    if new_token or (not token and host not in LOOPBACK):
        stored = stored_token(ConfigAndStatePaths(), new_token)
        token = token or (None if host in LOOPBACK else stored)
    loop.run(serve(host, port, token, chosen_node()))

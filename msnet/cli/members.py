"""The `msnet invite`, `join` and `leave` commands."""

import json

import click

from msnet.cli.options import chosen_node, json_option, node_option
from msnet.cli.output import inform, print_json, print_notes
from msnet.errors import MsnetError, printable
from msnet.system import config, signals
from msnet.system.home import ConfigAndStatePaths
from msnet_netdriver import loop
from msnet_netdriver.transport import TransportError
from msnet_protocol.lan.wire import DEFAULT_PORT
from msnet_protocol.pairing.code import PairingCode


@click.command()
@click.option("--json", "as_json", is_flag=True, help="Print a line of JSON for each step.")
@node_option
def invite(as_json: bool) -> None:
    """Show a code with which other machines can join this studio, for ten minutes."""
    try:
        loop.run(_invite(as_json))
    except TransportError as error:
        raise MsnetError(str(error)) from None


async def _invite(as_json: bool) -> None:
    from msnet.studio.members import inviting, machine
    from msnet_protocol.pairing import inviter
    from msnet_protocol.pairing.wire import JoinRefusal

    def report(text: str, **fields: str) -> None:
        print(json.dumps(fields) if as_json else printable(text), flush=True)

    stopped = signals.stop_request()
    with machine.dial(ConfigAndStatePaths(), chosen_node()) as node:
        async for event in inviting.StudioInviter(node).events(stopped.is_set):
            match event:
                case inviter.InvitationOpenedNotice(code):
                    ready = f"ready: on each other machine, run: msnet join {code}"
                    report(ready, code=str(code))
                    inform(ready if as_json else "The code holds for ten minutes, or until Ctrl-C.")
                case inviter.MachineJoinedNotice(names):
                    for name in names:
                        report(f"{name} has joined", joined=name)
                case inviter.PairingCodeRefusedNotice(address, _):
                    inform(f"note: a wrong code came from {address[0]}.")
                case JoinRefusal(reason):
                    inform(f"note: a machine was turned away, since {reason}")
                case inviter.InvitationEndedNotice(is_expired):
                    if not is_expired:
                        raise MsnetError(
                            "three wrong codes have ended the invitation. Run `msnet invite` again."
                        )
                    inform("The ten minutes are over. To let more in, run `msnet invite` again.")
                    return


@click.command()
@click.argument("code", nargs=-1, required=True, metavar="CODE")
@click.option(
    "--peer", multiple=True, metavar="HOST", help="The inviting machine, if multicast is blocked."
)
@json_option
@node_option
def join(code: tuple[str, ...], peer: tuple[str, ...], as_json: bool) -> None:
    """Enter the studio of the machine that runs `msnet invite`, for good."""
    from msnet.studio.members import joining, machine

    typed, notes = " ".join(code), list[str]()
    try:
        parsed = PairingCode.parse(typed)
    except ValueError as error:
        raise click.UsageError(f"'{printable(typed[:40])}' is no code: {error}.") from None
    peers = [config.parse_endpoint(each, DEFAULT_PORT) for each in peer]
    before = machine.stored_membership(ConfigAndStatePaths())
    try:
        entered = loop.run(
            joining.join(ConfigAndStatePaths(), parsed, peers, notes, chosen_node() or "")
        )
    except TransportError as error:
        raise MsnetError(str(error)) from None
    except KeyboardInterrupt:
        if machine.stored_membership(ConfigAndStatePaths()) != before:
            notes.append("this machine had joined already, and stays a member.")
        raise
    finally:
        print_notes(notes)
    if as_json:
        print_json({"invited_by": entered.host, "notes": notes})
        return
    verb = "was already in" if entered.was_member else "has joined"
    start = "" if entered.is_running else " Start its node with `msnet run`."
    print(printable(f"This machine {verb} the studio of {entered.host}.{start}"))


@click.command()
def leave() -> None:
    """Make this machine a studio of its own again. What it has stored stays."""
    from msnet.studio.members import joining

    print_notes(joining.leave(ConfigAndStatePaths()))
    print("This machine is now a studio of its own.")

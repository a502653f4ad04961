"""Panic: real releases for all that is known to be held, and standard messages for the rest."""

from msnet.control import requests
from msnet.errors import MsnetError
from msnet.kernel.client import KernelClient
from msnet.model import address as addresses
from msnet.model.address import host_of, path_of
from msnet.model.steps import Steps
from msnet.node.control.table import handles
from msnet.node.node import RunningNode
from msnet.system.slices import in_slices
from msnet_protocol.midi.event import Event
from msnet_protocol.midi.held import ALL_NOTES_OFF, ALL_SOUND_OFF, HOLD_PEDALS, RESET_CONTROLLERS

_OUTPUTS = ("device", "port", "bridge")
_GO_BETWEENS = ("component", "map")  # whatever they lead to is told by itself
_HARD_CONTROLS = (ALL_SOUND_OFF, RESET_CONTROLLERS, ALL_NOTES_OFF)


@handles(requests.Panic)
async def panic(node: RunningNode, request: requests.Panic) -> list[str]:
    if request.address is None:
        places = {host: f"{host}:" for host in node.graph.directories}
    elif path_of(address := addresses.parse(request.address, node.name)):
        address = await node.find(request.address)
        places = {host_of(address): address}
    else:
        places = {host: f"{host}:" for host in [node.find_host(host_of(address))]}
    answers = await node.ask_all(
        {host: requests.PanicOnHost(place, request.is_hard) for host, place in places.items()}
    )
    failures = {host: error for host, error in answers.items() if error}
    if request.address is not None and failures:
        raise next(iter(failures.values()))
    return list(failures)


@handles(requests.PanicOnHost)
async def silence(node: RunningNode, request: requests.PanicOnHost) -> None:
    if not path_of(request.address):
        node.kernel.context.epochs.forget_earlier()
    await in_slices(_silence(node, request))
    node.studio_log.note("panic", address=request.address)
    named = node.router.client_at(request.address)
    if named and (trouble := named.member.output_trouble) and not trouble.is_partial:
        raise MsnetError(str(trouble))
    await node.drivers.let_go()


def _silence(node: RunningNode, request: requests.PanicOnHost) -> Steps[None]:
    address = request.address
    inside = address.removesuffix("/") + "/" if path_of(address) else address
    for client in list(node.kernel.clients.values()):
        if client.address == address or client.address.startswith(inside):
            node.guard.stop_circling(client)
            if client.member.role in _OUTPUTS and (slot := node.drivers.slot_of(client)):
                slot.output.wind_down()  # or the releases would wait for a whole bank
            if instance := node.rack.instances.get(client.id):
                instance.silence()
            else:
                client.input.silence()
            if client.member.role == "map":
                node.drivers.port_map.silence()
            client.routes.silence()
            _send_standard_messages(client, request.is_hard)
        yield


def _send_standard_messages(client: KernelClient, is_hard: bool) -> None:
    role, controls = client.member.role, []
    if client.surface.as_destination:
        return
    if role in _OUTPUTS:
        controls = [*sorted(HOLD_PEDALS), *(_HARD_CONTROLS if is_hard else [ALL_NOTES_OFF])]
    elif is_hard and role not in _GO_BETWEENS:
        controls = [*_HARD_CONTROLS]
    now = client.timeline.now()
    for channel in range(16) if controls else ():
        for control in controls:
            client.receive(Event(bytes([0xB0 | channel, control, 0]), now))

"""Requests about components, and MAG exchanges with any client that speaks it."""

import asyncio

from msgspec.structs import replace

from msnet.components import registry
from msnet.control import requests
from msnet.control.replies import ComponentKind
from msnet.errors import MsnetError
from msnet.kernel.client import KernelClient
from msnet.kernel.stages import StageRank
from msnet.model import address as addresses
from msnet.model.address import host_of, path_of
from msnet.model.state import CombinedComponent
from msnet.model.tables import Value
from msnet.node.control.table import handles
from msnet.node.node import RunningNode
from msnet_protocol import mag
from msnet_protocol.midi.event import Event

MAX_RECIPES = 256
_ANSWER_SECONDS = 2


@handles(requests.ListComponents)
async def list_components(node: RunningNode, _: requests.ListComponents) -> list[ComponentKind]:
    found = []
    for name in registry.names():
        try:
            found += [] if name in registry.MADE else [registry.describe(name)]
        except MsnetError as error:
            found.append(ComponentKind(name, str(error), "", []))
    for name, recipe in sorted(node.store.state.recipes.items()):
        found.append(replace(registry.describe(recipe.component), name=name))
        await asyncio.sleep(0)
    return found


@handles(requests.CheckComponent)
async def check_component(node: RunningNode, request: requests.CheckComponent) -> str:
    kind = registry.find(request.component)
    await node.rack.check(kind, request.state)
    return kind.signature


@handles(requests.StoreCombinedComponent)
async def keep_recipe(node: RunningNode, request: requests.StoreCombinedComponent) -> None:
    name = registry.spelt(addresses.checked_name(request.name))
    if name in registry.names():
        raise MsnetError(f"{name} is the name of an installed component. Choose another.")
    async with node.store.transaction() as write_ahead:
        recipes = node.store.state.recipes | {
            name: CombinedComponent(request.component, request.state)
        }
        if len(recipes) > MAX_RECIPES:
            raise MsnetError(
                f"{node.name} has {MAX_RECIPES} made components, the limit. Reuse a name."
            )
        registry.find(request.component)._checked(request.state, node.rack.folder)
        await write_ahead(lambda state: replace(state, recipes=recipes))


@handles(requests.StartComponent)
async def start_component(node: RunningNode, request: requests.StartComponent) -> str:
    address = addresses.parse(request.address, node.name)
    component, state, identifier = (
        registry.spelt(request.component),
        request.state,
        request.identifier,
    )
    if recipe := node.store.state.recipes.get(component):
        if state:
            raise MsnetError(f"{component} has no settings: its inside is hidden.")
        component, state = recipe.component, recipe.state
    if (host := node.find_host(host_of(address))) != node.name:
        address = f"{host}:{path_of(address)}"
        named = replace(request, component=component, address=address, state=state)
        return await node.ask(host, named)
    if identifier is not None and len(identifier) != mag.IDENTIFIER_BYTES:
        raise MsnetError(f"an identifier has {mag.IDENTIFIER_BYTES} bytes.")
    instance = await node.rack.start(
        path_of(address), component, state, identifier, request.is_restored
    )
    await node.settle()
    return instance.client.address


@handles(requests.StopComponent)
async def stop_component(node: RunningNode, request: requests.StopComponent) -> None:
    address = await node.find(request.address)
    if host_of(address) != node.name:
        await node.ask(host_of(address), requests.StopComponent(address))
    else:
        await node.rack.stop(address)
        await node.settle()


@handles(requests.ChangeSettings)
async def change_settings(node: RunningNode, request: requests.ChangeSettings) -> dict[str, Value]:
    address = await node.find(request.address)
    if host_of(address) != node.name:
        return await node.ask(host_of(address), replace(request, address=address))
    component = node.rack.at(address).component
    if request.changes and not component._settings():
        raise MsnetError(f"{address} has no settings.")
    if request.changes:
        await node.rack.set(address, {**request.changes})
    return {key: getattr(component, key) for key in component._settings()}


@handles(requests.SendMagMessage)
async def tell_component(node: RunningNode, request: requests.SendMagMessage) -> bytes | None:
    client, message = node.router.client_at(request.address), mag.decode(request.message)
    if not client or not client.member.signature or not message:
        raise MsnetError(f"{request.address} is absent, or does not speak MAG.")
    if expected := mag.ANSWERS.get(message.kind):
        return await _answer_to(request.message, client, expected)
    is_stored = client.id in node.rack.instances
    if is_stored:
        await node.store.save()  # a full disk is found before anything changes
    client.receive(Event.from_bytes(request.message, date=node.timeline.now()))
    if is_stored:
        await node.store.save()
    await node.settle()
    return None


async def _answer_to(question: bytes, client: KernelClient, expected: mag.MagKind) -> bytes:
    answer: asyncio.Future[bytes] = asyncio.get_running_loop().create_future()

    def divert(sent: Event) -> bool:
        is_answer = sent.raw.startswith(mag.PREFIX + bytes([expected])) and not answer.done()
        if is_answer:
            answer.set_result(sent.raw)
        return is_answer

    client.source_stages.set(divert, StageRank.PRIVATE, divert)
    try:
        client.receive(Event.from_bytes(question, date=client.timeline.now()))
        return await asyncio.wait_for(answer, _ANSWER_SECONDS)
    except TimeoutError:
        raise MsnetError(f"{client.address} does not answer.") from None
    finally:
        client.source_stages.remove(divert)

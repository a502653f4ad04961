"""Commands about components, and MAG exchanges with any client that speaks it."""

from __future__ import annotations

import asyncio
from typing import TYPE_CHECKING, Any

from msnet.components import registry
from msnet.errors import MsnetError
from msnet.model import address as addresses
from msnet.model import lookup
from msnet.model.address import host_of, path_of
from msnet.node.commands.registry import Scope, command
from msnet_protocol import mag
from msnet_protocol.midi.event import Event

if TYPE_CHECKING:
    from msnet.node.node import Node

MAX_RECIPES = 256
_ANSWER_SECONDS = 2


@command(Scope.STUDIO)
def components(node: Node) -> list[dict[str, Any]]:
    found = []
    for name in registry.names():
        try:
            found += [] if name in registry.MADE else [registry.describe(name)]
        except MsnetError as error:
            found.append({"name": name, "help": str(error), "signature": "", "settings": []})
    recipes = node.store.state.recipes
    return found + [
        registry.describe(recipes[name]["component"]) | {"name": name} for name in sorted(recipes)
    ]


@command(Scope.STUDIO)
def check_component(node: Node, component: str, state: dict[str, Any]) -> str:
    """Returns its signature."""
    kind = registry.find(component)
    kind._checked(state, node.rack.folder)
    return kind.signature


@command(Scope.STUDIO)
async def keep_recipe(node: Node, name: str, component: str, state: dict[str, Any]) -> None:
    recipes, name = node.store.state.recipes, registry.spelt(addresses.checked_name(name))
    if name in registry.names():
        raise MsnetError(f"{name} is the name of an installed component. Choose another.")
    if name not in recipes and len(recipes) >= MAX_RECIPES:
        raise MsnetError(f"{node.name} has {MAX_RECIPES} made components, the limit. Reuse a name.")
    check_component(node, component, state)
    recipes[name] = {"component": component, "state": state}
    await node.store.save()


@command(Scope.STUDIO)
async def start_component(
    node: Node, component: str, address: str, state: dict[str, Any], identifier: bytes | None = None
) -> str:
    address, component = addresses.parse(address, node.name), registry.spelt(component)
    if recipe := node.store.state.recipes.get(component):
        if state:
            raise MsnetError(f"{component} has no settings: its inside is hidden.")
        component, state = recipe["component"], recipe["state"]
    if (host := node.find_host(host_of(address))) != node.name:
        arguments = {"component": component, "state": state, "identifier": identifier}
        return str(
            await node.call(
                host, "start_component", address=f"{host}:{path_of(address)}", **arguments
            )
        )
    if identifier is not None and len(identifier) != mag.IDENTIFIER_BYTES:
        raise MsnetError(f"an identifier has {mag.IDENTIFIER_BYTES} bytes.")
    instance = node.rack.start(path_of(address), component, state, identifier)
    await node.settle()
    return instance.client.address


@command(Scope.STUDIO)
async def stop_component(node: Node, address: str) -> None:
    address = lookup.find(node.kernel.graph, address, node.name)
    if host_of(address) != node.name:
        await node.call(host_of(address), "stop_component", address=address)
    else:
        node.rack.at(address).stop()
        await node.settle()


@command(Scope.STUDIO)
async def settings(node: Node, address: str, changes: dict[str, Any]) -> Any:
    """Make the changes, if any, and return all of the settings."""
    address = lookup.find(node.kernel.graph, address, node.name)
    if host_of(address) != node.name:
        return await node.call(host_of(address), "settings", address=address, changes=changes)
    instance = node.rack.at(address)
    keys = instance.component._settings()
    if changes and not keys:
        raise MsnetError(f"{address} has no settings.")
    if changes:
        instance.set(changes)
        await node.store.save()
    return {key: getattr(instance.component, key) for key in keys}


@command(Scope.STUDIO, name="mag")
async def exchange(node: Node, address: str, message: bytes) -> bytes | None:
    """Hand a MAG message to one client. Its answer, if one is due, goes to nobody else."""
    client, request = node.kernel.client_at(address), mag.decode(message)
    if not client or not client.member.signature or not request:
        raise MsnetError(f"{address} is absent, or does not speak MAG.")
    expected = mag.ANSWERS.get(request.kind)
    event = Event.from_bytes(message, date=node.kernel.timeline.now())
    if expected is None:
        client.receive(event)
        await node.settle()
        return None
    answer: asyncio.Future[bytes] = asyncio.get_running_loop().create_future()

    def divert(sent: Event) -> bool:
        is_answer = sent.raw.startswith(mag.PREFIX + bytes([expected])) and not answer.done()
        if is_answer:
            answer.set_result(sent.raw)
        return is_answer

    client.diversions.append(divert)
    try:
        client.receive(event)
        return await asyncio.wait_for(answer, _ANSWER_SECONDS)
    except TimeoutError:
        raise MsnetError(f"{address} does not answer.") from None
    finally:
        client.diversions.remove(divert)

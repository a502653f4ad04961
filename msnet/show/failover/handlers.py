"""Requests about spares."""

import asyncio

from msgspec.structs import replace

from msnet.control import requests
from msnet.control.replies import ListedSpare, ShowEdited
from msnet.errors import MsnetError
from msnet.node.control.table import handles
from msnet.node.node import RunningNode
from msnet.show.model.parts import Changes, FailoverChoice, Spare
from msnet.show.model.table import Show
from msnet.show.store.editing import change_everywhere, client_meant, one_of
from msnet_protocol.units import MS, SECOND


@handles(requests.ListSpares)
async def list_spares(node: RunningNode, _: requests.ListSpares) -> list[ListedSpare]:
    return [
        ListedSpare(each.main, each.spare, group.playing, each.silence_us and each.silence_us / MS)
        for _, group in sorted(node.show.spares.groups.items())
        for each in group.spares
    ]


@handles(requests.AddSpare)
async def add_spare(node: RunningNode, request: requests.AddSpare) -> ShowEdited:
    notes: list[str] = []
    address, main = [await client_meant(node, each, notes) for each in request.spare.addresses()]
    spare = replace(request.spare, spare=address, main=main)

    def edit(show: Show) -> Changes:
        if (old := show.get(Spare, spare.key)) and old.main != main:
            raise MsnetError(
                f"{address} is the spare of {old.main}. Use `msnet spare remove` first."
            )
        return {spare.key: spare}

    return ShowEdited([address, main], notes, await change_everywhere(node, edit))


@handles(requests.UseSpare)
async def use_spare(node: RunningNode, request: requests.UseSpare) -> ShowEdited:
    groups = {a: c for c in node.show.spares.groups.values() if c.spares for a in c.members}
    address = await one_of(node, request.address, groups, "neither a spare nor has one")
    if address not in node.graph.members:
        raise MsnetError(f"{address} is absent, so {groups[address].playing} plays on. Start it.")
    choice = FailoverChoice(groups[address].main, address)
    problems = await change_everywhere(node, lambda show: {choice.key: choice})
    await asyncio.sleep(node.graph.network_delay / SECOND)  # what was on its way is still heard
    return ShowEdited([address], [], problems)


@handles(requests.RemoveSpare)
async def remove_spare(node: RunningNode, request: requests.RemoveSpare) -> list[str]:
    known = (spare.spare for spare in node.show.replica.show.all(Spare))
    address = await one_of(node, request.address, known, "no spare")
    return await change_everywhere(node, lambda show: removal_of(show, {address}))


def removal_of(show: Show, addresses: set[str]) -> Changes:
    """With the choices of them, which would else come back with the spare."""
    choices = [choice for choice in show.all(FailoverChoice) if choice.playing in addresses]
    spares = [spare for spare in show.all(Spare) if spare.spare in addresses]
    return dict.fromkeys(part.key for part in [*choices, *spares])

"""The show as the page has it: the lists, which seldom change, and the place in each."""

import asyncio

from msgspec import Struct

from msnet.client.async_node_socket import AsyncNodeSocket
from msnet.model.scene_change import MAIN
from msnet.show.scenes.requests import (
    ListPartsRequest,
    ListScenesReply,
    ListScenesRequest,
    ListSetListsRequest,
    SceneListEntry,
    SceneTriggerListEntry,
    SetListEntry,
)
from msnet.web.wording import for_page


class WebSceneList(Struct):
    part: str
    members: list[str]
    scenes: list[SceneListEntry]
    order: list[str]  # that Next follows
    triggers: list[SceneTriggerListEntry]


class WebScenePlace(Struct):
    part: str
    current: str | None
    changed: bool
    number: int | None  # these three are places in the order, from 1
    previous: int | None
    next: int | None


class WebShowView(Struct):
    mark: str  # changes with each edit
    lists: list[WebSceneList]  # the main one first
    setlists: list[SetListEntry]
    overruled: list[str]


async def read(node: AsyncNodeSocket, mark: int) -> tuple[WebShowView, list[WebScenePlace]]:
    parts = await node.ask(ListPartsRequest())
    members = {MAIN: list[str]()} | {each.name: each.members for each in parts}
    replies = await asyncio.gather(*(node.ask(ListScenesRequest(part)) for part in members))
    found = dict(zip(members, replies, strict=True))
    lists = [
        WebSceneList(part, members[part], each.scenes, _order_of(each), each.triggers)
        for part, each in found.items()
    ]
    overruled = [*map(for_page, found[MAIN].overruled)]
    show = WebShowView(str(mark), lists, await node.ask(ListSetListsRequest()), overruled)
    return show, [_place_in(*each) for each in found.items()]


def _order_of(listed: ListScenesReply) -> list[str]:
    return listed.setlist.scenes if listed.setlist else [scene.name for scene in listed.scenes]


def _place_in(part: str, listed: ListScenesReply) -> WebScenePlace:
    if running := listed.setlist:
        numbers = [running.number, running.previous, running.next]
    else:
        order = _order_of(listed)
        here = order.index(listed.current) + 1 if listed.current in order else 0
        numbers = [n if 1 <= n <= len(order) else None for n in (here, here - 1, here + 1)]
    return WebScenePlace(part, listed.current, listed.changed, *numbers)

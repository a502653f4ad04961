"""Requests about the show as a whole, from other hosts and for the studio document."""

from msgspec.structs import replace

from msnet.control import requests
from msnet.control.replies import NetworkSide, SceneComparison
from msnet.node.control.table import handles
from msnet.node.node import RunningNode
from msnet.show.failover.handlers import removal_of
from msnet.show.model.edits import order_of
from msnet.show.model.parts import Changes, Scene, SceneOrder, Spare, Trigger
from msnet.show.model.table import Show
from msnet.show.model.versions import PartVersion
from msnet.show.store.editing import change_everywhere, confirm_everywhere, scene_named


@handles(requests.ReadShow)
async def read_show(node: RunningNode, request: requests.ReadShow) -> list[PartVersion]:
    return node.show.replica.page_without(set(request.stamps))


@handles(requests.ReadNetworkSide)
async def read_side(node: RunningNode, request: requests.ReadNetworkSide) -> NetworkSide:
    return node.show.sides.before_meeting(request.host)


@handles(requests.StoreShow)
async def store_show(node: RunningNode, _: requests.StoreShow) -> None:
    await node.settle()
    await node.show.replica.store()


@handles(requests.CompareScene)
async def compare_cue(node: RunningNode, request: requests.CompareScene) -> SceneComparison:
    return node.show.conflicts.answer(request)


@handles(requests.PutShowPart)
async def put_part(node: RunningNode, request: requests.PutShowPart) -> None:
    def edit(show: Show) -> Changes:
        part = request.part
        if isinstance(part, Scene):
            old = scene_named(show, part.name)
            part = replace(part, id=old.id if old else node.show.stamps.draw())
        return {} if show.get(type(part), part.key) == part else {part.key: part}

    await node.show.replica.change(edit)


@handles(requests.ArrangeShow)
async def arrange_show(node: RunningNode, request: requests.ArrangeShow) -> list[str]:
    def edit(show: Show) -> Changes:
        by_name = {scene.name: scene.id for scene in show.scenes}
        last = dict.fromkeys(by_name[name] for name in request.scenes if name in by_name)
        ids = [*(id for id in show.order if id not in last), *last]
        if [id for id in ids if id in show.places] == list(show.places):
            return {}
        return {SceneOrder().key: order_of(ids, show, tuple(last))}

    problems = await change_everywhere(node, edit)
    if request.current is not None:
        cue = node.show.switcher.declare(scene_named(node.show.replica.show, request.current))
        problems += await confirm_everywhere(node, cue)
    return problems


@handles(requests.ClearShow)
async def clear_show(node: RunningNode, request: requests.ClearShow) -> None:
    def edit(show: Show) -> Changes:
        scenes = [scene.key for scene in show.scenes if scene.name not in request.scenes]
        triggers = [t.key for t in show.all(Trigger) if t.address not in request.triggers]
        spares = {s.spare for s in show.all(Spare) if (s.spare, s.main) not in request.spares}
        return {**dict.fromkeys(scenes + triggers), **removal_of(show, spares)}

    await change_everywhere(node, edit)

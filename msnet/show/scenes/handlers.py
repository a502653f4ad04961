"""Requests about scenes and their triggers."""

import asyncio

from msgspec.structs import replace

from msnet.control import requests
from msnet.control.replies import ListedScene, ListedTrigger, SceneEntered, SceneList, ShowEdited
from msnet.errors import MsnetError
from msnet.model.address import host_of
from msnet.model.directory import Connection
from msnet.model.nearby import absence_of
from msnet.model.steps import Steps, collect
from msnet.node.control.table import handles
from msnet.node.node import RunningNode
from msnet.show.model.checks import STEPS, scene_name
from msnet.show.model.edits import moving
from msnet.show.model.parts import Changes, ComponentSetup, EntryMessage, Scene, SceneOrder, Trigger
from msnet.show.model.table import Show
from msnet.show.store.editing import (
    change_everywhere,
    client_meant,
    confirm_everywhere,
    find_scene,
    one_of,
    scene_named,
)
from msnet.system.slices import in_slices
from msnet_protocol.units import SECOND

_MOST_NAMED = 10
_ENTERING_TIME = 3 * SECOND


@handles(requests.ListScenes)
async def list_scenes(node: RunningNode, _: requests.ListScenes) -> SceneList:
    show, place = node.show.replica.show, node.show.switcher.place
    triggers = [
        ListedTrigger(
            t.address,
            t.next or None,
            t.previous or None,
            None if t.programs is None else t.programs + 1,
        )
        for t in sorted(show.all(Trigger), key=lambda trigger: trigger.address)
    ]
    names = [scene.name for scene in show.scenes]
    current = None if place is None else names[place]
    return SceneList(current, [*map(ListedScene, names)], triggers, show.overruled)


@handles(requests.GoToScene)
async def go_to_scene(node: RunningNode, request: requests.GoToScene) -> SceneEntered:
    show, switcher = node.show.replica.show, node.show.switcher
    if not show.scenes or not (step := STEPS.get(request.scene.strip().casefold())):
        return await _enter(node, find_scene(show, request.scene), is_quiet=False)
    if (place := switcher.place_after(step)) is not None:
        return await _enter(node, show.scenes[place], is_quiet=False, is_back=step < 0)
    if switcher.place is None:
        word = request.scene.strip().casefold()
        raise MsnetError(f"no scene is current, and none is the {word}. Name one.")
    return SceneEntered(show.scenes[switcher.place].name, switcher.place + 1, is_unchanged=True)


async def _enter(
    node: RunningNode, scene: Scene, is_quiet: bool, is_back: bool = False
) -> SceneEntered:
    number = node.show.replica.show.places[scene.id] + 1
    cue = node.show.switcher.call(scene, "saved" if is_quiet else "a command", 0, is_quiet, is_back)
    problems = await confirm_everywhere(node, cue)
    problems = await in_slices(_hosts_left_out(node, scene)) + problems
    notes = await in_slices(_absent_ends(node, scene)) + _hosts_left_alone(node, scene)
    return SceneEntered(scene.name, number, problems, notes)


def _absent_ends(node: RunningNode, scene: Scene) -> Steps[list[str]]:
    graph, ends = node.graph, sorted({*scene.leaving, *scene.destinations})
    here = (end for end in ends if host_of(end) in graph.directories)
    absent = yield from collect(None if graph.is_present(end) else end for end in here)
    more = f", and {len(absent) - _MOST_NAMED} more" * (len(absent) > _MOST_NAMED)
    return [f"connections wait for {', '.join(absent[:_MOST_NAMED])}{more}"] * bool(absent)


def _hosts_left_out(node: RunningNode, scene: Scene) -> Steps[list[str]]:
    directories = node.graph.directories
    named = set((yield from collect(map(host_of, scene.addresses()))))
    return [absence_of(host, node.graph.nearby()) for host in sorted(named - directories.keys())]


def _hosts_left_alone(node: RunningNode, scene: Scene) -> list[str]:
    return [
        f"{scene.name} was saved without {host}, whose connections stay as they are"
        for host, directory in sorted(node.graph.directories.items())
        if host not in scene.hosts and any(c.is_of_scenes for c in directory.connections.values())
    ]


@handles(requests.ConfirmScene)
async def confirm_cue(node: RunningNode, request: requests.ConfirmScene) -> list[str]:
    switcher, give_up_at = node.show.switcher, node.timeline.now() + _ENTERING_TIME
    switcher.take(request.cue, is_command=True)
    while not switcher.has_settled_in(request.cue):
        if node.timeline.now() > give_up_at:
            raise MsnetError(f"{node.name} is still fetching the scene, and will catch up.")
        await asyncio.sleep(0.002)
    unstored = await node.ask(node.name, requests.CheckStore())
    await node.settle()
    return [*switcher.problems(), *filter(None, [unstored])]


@handles(requests.SaveScene)
async def save_scene(node: RunningNode, request: requests.SaveScene) -> SceneEntered:
    name, replica = scene_name(request.name), node.show.replica
    old = scene_named(replica.show, name)
    entry = await _entry_of(node, request.entry, old)
    scene = Scene(old.id if old else node.show.stamps.draw(), name, entry=entry)
    scene, silent = await _as_the_studio_is(node, scene, old)

    def edit(show: Show) -> Changes:
        twin = scene_named(show, name)  # another may have been saved meanwhile
        return ({twin.key: None} if twin else {}) | {scene.key: scene}

    lagging = await change_everywhere(node, edit)
    entered = await _enter(node, find_scene(replica.show, name), is_quiet=True)
    notes = [f"this replaces the earlier {old.name}"] if old else []
    if name.isdecimal() and name != str(entered.number):
        notes.append(f"`scene go {name}` now calls this scene, by its name")
    return replace(
        entered, problems=silent + lagging + entered.problems, notes=notes + entered.notes
    )


async def _entry_of(
    node: RunningNode, wanted: list[EntryMessage] | None, old: Scene | None
) -> tuple[EntryMessage, ...]:
    if wanted is None:
        return old.entry if old else ()
    meant = {}
    for text in dict.fromkeys(each.address for each in wanted):
        meant[text] = await client_meant(node, text, [])
        if host_of(meant[text]) in node.graph.directories:
            await node.find(text)  # or it is a typing mistake
    kept = (
        [each for each in old.entry if each.address not in meant.values()] if old and wanted else []
    )
    return (*kept, *(replace(each, address=meant[each.address]) for each in wanted))


async def _as_the_studio_is(
    node: RunningNode, scene: Scene, earlier: Scene | None
) -> tuple[Scene, list[str]]:
    """A host that cannot say keeps its part of the `earlier` save. Also says which did so."""
    answers = await node.ask_all(dict.fromkeys(node.graph.directories, requests.ReadSetups()))
    await node.let_router_catch_up()
    told = {host: answer for host, answer in answers.items() if not isinstance(answer, MsnetError)}
    setups = {address: setup for each in told.values() for address, setup in each.items()}
    present = node.graph.connections
    connections = await in_slices(collect(_as_staged(each, told) for each in present))
    absent = list(node.store.state.absent_hosts)
    hosts = set(told)
    if earlier:
        connections += [each for each in earlier.connections if host_of(each.source) not in told]
        setups |= {a: setup for a, setup in earlier.setups.items() if host_of(a) not in told}
        hosts.update(earlier.hosts)
    whole = replace(scene, connections=(*connections,), setups=setups, hosts=(*sorted(hosts),))
    errors = [str(answer) for answer in answers.values() if isinstance(answer, MsnetError)]
    return whole, [*(absence_of(host, node.graph.nearby()) for host in absent), *errors]


def _as_staged(
    connection: Connection, hosts: dict[str, dict[str, ComponentSetup]]
) -> Connection | None:
    is_staged = connection.is_of_scenes and host_of(connection.source) in hosts
    return replace(connection, cut=False) if is_staged else None


@handles(requests.ReadSetups)
async def read_setups(node: RunningNode, _: requests.ReadSetups) -> dict[str, ComponentSetup]:
    instances = list(node.rack.instances.values())
    setups = await in_slices(
        collect(
            (each.client.address, ComponentSetup(each.name, each.scene_settings()))
            for each in instances
        )
    )
    return {address: setup for address, setup in setups if setup.settings}


@handles(requests.RemoveScene)
async def remove_scene(node: RunningNode, request: requests.RemoveScene) -> list[str]:
    return await change_everywhere(node, lambda show: {find_scene(show, request.scene).key: None})


@handles(requests.RenameScene)
async def rename_scene(node: RunningNode, request: requests.RenameScene) -> list[str]:
    def edit(show: Show) -> Changes:
        scene, name = find_scene(show, request.scene), scene_name(request.name)
        if scene_named(show, name) not in (None, scene):
            raise MsnetError(f"there is a scene {name} already. Remove it, or choose another name.")
        return {scene.key: replace(scene, name=name)}

    return await change_everywhere(node, edit)


@handles(requests.MoveScene)
async def move_scene(node: RunningNode, request: requests.MoveScene) -> list[str]:
    def edit(show: Show) -> Changes:
        moved, count = find_scene(show, request.scene), len(show.scenes)
        if not 1 <= request.number <= count:
            raise MsnetError(f"there is no place {request.number}: they go from 1 to {count}.")
        return {SceneOrder().key: moving(show, moved, request.number - 1)}

    return await change_everywhere(node, edit)


@handles(requests.SetTrigger)
async def set_trigger(node: RunningNode, request: requests.SetTrigger) -> ShowEdited:
    notes: list[str] = []
    new = replace(request.trigger, address=await client_meant(node, request.trigger.address, notes))

    def edit(show: Show) -> Changes:
        old = show.get(Trigger, new.key) or new
        programs = old.programs if new.programs is None else new.programs
        merged = Trigger(new.address, new.next or old.next, new.previous or old.previous, programs)
        return {new.key: merged}

    return ShowEdited([new.address], notes, await change_everywhere(node, edit))


@handles(requests.RemoveTrigger)
async def remove_trigger(node: RunningNode, request: requests.RemoveTrigger) -> list[str]:
    known = (trigger.address for trigger in node.show.replica.show.all(Trigger))
    address = await one_of(node, request.address, known, "no trigger")
    return await change_everywhere(node, lambda show: {Trigger(address).key: None})

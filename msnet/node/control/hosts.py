"""Requests for when a machine leaves the studio for good, or changes its name."""

import asyncio

from msnet.control import requests
from msnet.control.replies import AbsentHosts, RenameResult
from msnet.errors import MsnetError, did_you_mean
from msnet.model import lookup
from msnet.model.address import host_of, on_renamed_host
from msnet.model.directory import Connection, Ends
from msnet.model.steps import collect
from msnet.network.studio_patch import (
    apply_or_undo,
    by_host,
    check_everywhere,
    patch_everywhere,
    undo,
)
from msnet.node.control.table import handles
from msnet.node.local_nodes import HostRename
from msnet.node.node import RunningNode
from msnet.show.model.parts import Respelling
from msnet.show.store.editing import change_everywhere
from msnet.state.absent_hosts import forgetting
from msnet.system import console
from msnet.system.config import short_name
from msnet.system.slices import in_slices

_RESTART_SECONDS = 0.3  # for the reply to arrive


@handles(requests.ListAbsent)
async def list_absent(node: RunningNode, _: requests.ListAbsent) -> AbsentHosts:
    return AbsentHosts(node.store.state.absent_hosts, list(node.absent_hosts.clients))


@handles(requests.StopService)
async def stop_service(node: RunningNode, _: requests.StopService) -> None:
    if not node.machine or not console.is_windowless():
        raise MsnetError(f"{node.name} was started by hand. Stop it there.")
    asyncio.get_running_loop().call_later(_RESTART_SECONDS, node.machine.stop)


@handles(requests.ForgetHost)
async def forget_host(node: RunningNode, request: requests.ForgetHost) -> list[Ends]:
    name = await _known(node, request.name)
    if name in node.graph.directories:
        raise MsnetError(f"{name} is present. Stop its node first.")
    removed = [connection.ends for connection in await _connections_with(node, name)]
    await patch_everywhere(node, by_host(node, [], removed))
    await _respell_show(node, lambda address: None if host_of(address) == name else address)
    await _drop_everywhere(node, requests.DropHost(name, with_state=True))
    return removed


@handles(requests.RenameHost)
async def rename_host(node: RunningNode, request: requests.RenameHost) -> RenameResult:
    old, new = await _known(node, request.old), short_name("the name", request.new)
    present = [name for name in (old, new) if name in node.graph.directories]
    if len(present) > 1 or old == new:
        raise MsnetError(f"the name {new} is taken. Stop one of the two nodes, or choose another.")
    if not present:
        raise MsnetError(f"neither {old} nor {new} is present. Start that node with --name {new}.")
    (owner,) = present
    if owner == old and new in node.store.state.absent_hosts:
        raise MsnetError(
            f"{new} is a host that is absent. Choose another name, or forget that one."
        )
    absent = [host for host in node.store.state.absent_hosts if host not in (old, new)]
    await node.ask(owner, requests.TakeName(old, new, is_trial=True))
    named = [each for each in await _connections_with(node, old) if host_of(each.source) != old]
    patches = by_host(node, [c.on_renamed_host(old, new) for c in named], [c.ends for c in named])
    await check_everywhere(node, patches)
    undoing = await apply_or_undo(node, patches)
    try:
        await _drop_everywhere(node, requests.DropHost(old))
        restarts = await node.ask(owner, requests.TakeName(old, new))
    except MsnetError as failure:
        await undo(node, undoing, failure)
    if not restarts:  # else it brings the new names back with it
        await _respell_show(node, lambda address: on_renamed_host(address, old, new))
    return RenameResult(old, new, restarts, owner == old, absent)


@handles(requests.DropHost)
async def drop_host(node: RunningNode, request: requests.DropHost) -> None:
    name = short_name("the name", request.name)
    if name in node.graph.directories:
        node.absent_hosts.renamed = name
    async with node.store.transaction() as write_ahead:
        await write_ahead(lambda state: forgetting(state, name))
    node.network.host.forget_vanished(name)
    if request.with_state and node.machine:
        await node.disk.run(node.machine.set_aside, name)


@handles(requests.TakeName)
async def take_name(node: RunningNode, request: requests.TakeName) -> bool:
    renaming = HostRename(*(short_name("the name", name) for name in (request.old, request.new)))
    if node.name not in renaming or renaming.old == renaming.new:
        raise MsnetError(f"{node.name} is not the host that is to be renamed.")
    if not (machine := node.machine):
        raise MsnetError(f"{node.name} runs inside a program, which gives it its name.")
    is_old = node.name == renaming.old
    has_other_state = await node.disk.run(machine.has_state, renaming[is_old])
    await node.store.save()
    if (restarts := is_old or has_other_state) and not request.is_trial:
        asyncio.get_running_loop().call_later(_RESTART_SECONDS, machine.restart_as, renaming)
    return restarts


async def _known(node: RunningNode, text: str) -> str:
    orphans = await node.disk.run(node.machine.orphans, node.name) if node.machine else []
    known = [
        *node.graph.directories,
        *node.store.state.known_hosts,
        *node.graph.named_hosts,
        *(host for scene in node.show.replica.show.scenes for host in scene.hosts),
        *orphans,
    ]
    for name in sorted(known, key=lambda name: name != text):
        if name.casefold() == text.strip().casefold():
            return name
    lookup.refuse_nearby(node.graph, text.strip())
    raise MsnetError(
        f"no host named {text} is known.{did_you_mean(text, known)} See `msnet hosts`."
    )


async def _connections_with(node: RunningNode, host: str) -> list[Connection]:
    stored = (c for c in node.graph.connections if not c.temporary)
    return await in_slices(collect(c if host in map(host_of, c.ends) else None for c in stored))


async def _respell_show(node: RunningNode, respell: Respelling) -> None:
    if changes := await in_slices(node.show.replica.show.respelling(respell)):
        await change_everywhere(node, lambda show: changes)


async def _drop_everywhere(node: RunningNode, request: requests.DropHost) -> None:
    answers = await node.ask_all(dict.fromkeys(node.graph.directories, request))
    for failure in filter(None, answers.values()):
        raise failure

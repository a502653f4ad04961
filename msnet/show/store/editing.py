"""What the requests that change the show have in common."""

import asyncio
from collections.abc import Callable, Iterable

from msnet.control import requests
from msnet.errors import MsnetError, did_you_mean, printable
from msnet.model import lookup
from msnet.model.address import checked_name, host_of
from msnet.model.scene_change import SceneChange
from msnet.node.node import RunningNode
from msnet.show.model.parts import Changes, Scene
from msnet.show.model.table import Show
from msnet.system.slices import in_slices
from msnet_protocol.units import SECOND

_SPREADING_TIME = 5 * SECOND  # and as long again for each hundred items


async def change_everywhere(node: RunningNode, edit: Callable[[Show], Changes]) -> list[str]:
    """Returns a word on each host that is present and has not stored it."""
    replica = node.show.replica
    await replica.change(edit)

    def lagging() -> list[str]:
        directories = node.graph.directories.items()
        return [host for host, directory in directories if directory.show != replica.show.digest]

    asked = list(node.graph.directories)
    give_up_at = node.timeline.now() + _SPREADING_TIME * (1 + len(replica.show.by_key) // 100)
    while lagging() and node.timeline.now() < give_up_at:
        await asyncio.sleep(0.002)
    silent = {*lagging(), *(host for host in asked if host not in node.graph.directories)}
    stored = await node.ask_all({h: requests.StoreShow() for h in asked if h not in silent})
    return [
        *(f"{host} does not answer, and will catch up when it does" for host in sorted(silent)),
        *(str(failure) for failure in stored.values() if failure),
    ]


async def confirm_everywhere(node: RunningNode, cue: SceneChange) -> list[str]:
    answers = await node.ask_all(dict.fromkeys(node.graph.directories, requests.ConfirmScene(cue)))
    await node.let_router_catch_up()
    lists = ([str(each)] if isinstance(each, MsnetError) else each for each in answers.values())
    return [problem for problems in lists for problem in problems]


def scene_named(show: Show, name: str) -> Scene | None:
    alike = [scene for scene in show.scenes if scene.name.casefold() == name.casefold()]
    return next((scene for scene in alike if scene.name == name), alike[0] if alike else None)


def find_scene(show: Show, text: str) -> Scene:
    """A name comes before a number."""
    word, count = checked_name(text) if text.strip() else "", len(show.scenes)
    if scene := scene_named(show, word):
        return scene
    if not count:
        raise MsnetError("there are no scenes. Make one with `msnet scene save NAME`.")
    if word.isascii() and word.isdigit() and len(word) < 10:
        if 1 <= int(word) <= count:
            return show.scenes[int(word) - 1]
        raise MsnetError(f"there is no scene {word}: they go from 1 to {count}.")
    hint = did_you_mean(word, [*(scene.name for scene in show.scenes), "next", "previous"])
    raise MsnetError(f"there is no scene {printable(word[:60])}.{hint} See `msnet scene list`.")


async def client_meant(node: RunningNode, text: str, notes: list[str]) -> str:
    """It may be absent, if its host is known."""
    address = await in_slices(lookup.match(node.graph, text, node.name))
    host = host_of(address)
    if host not in node.graph.directories and host not in node.store.state.known_hosts:
        node.find_host(host)
    if node.graph.other_side(address):
        raise MsnetError(f"{address} is a folder. Name a client.")
    if address not in node.graph.members:
        hint = await in_slices(lookup.suggestion(node.graph, address))
        notes.append(f"{address} is absent: this waits for it.{hint}")
    return address


async def one_of(node: RunningNode, text: str, addresses: Iterable[str], what: str) -> str:
    """Among those that the show names, present or not."""
    address, known = await in_slices(lookup.match(node.graph, text, node.name)), list(addresses)
    for each in sorted(known, key=lambda each: each != address):
        if each.casefold() == address.casefold():
            return each
    raise MsnetError(f"{address} is {what}.{did_you_mean(address, known)}")

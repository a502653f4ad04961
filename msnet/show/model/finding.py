"""Finds the part, scene or set list that a user has named."""

from collections.abc import Iterable

from msnet.errors import MsnetError, did_you_mean, printable
from msnet.model.address import checked_name
from msnet.model.scene_change import MAIN
from msnet.show.model.records import Scene, SetList
from msnet.show.model.table import ShowSnapshot


def find_part(show: ShowSnapshot, text: str) -> str:
    """Return the name of a part. No text means the main list."""
    return _find_name(text, show.lists, "part", "part") if text else MAIN


def find_set_list(show: ShowSnapshot, text: str) -> SetList:
    by_name = {each.name: each for each in show.set_lists}
    return by_name[_find_name(text, by_name, "set list", "setlist")]


def name_like(text: str, names: Iterable[str]) -> str | None:
    """Return the name that differs from the text at most in letter case."""
    alike = [name for name in names if name.casefold() == text.casefold()]
    return text if text in alike else next(iter(alike), None)


def find_scene(show: ShowSnapshot, text: str, part: str = MAIN) -> Scene:
    return find_place(show, text, part)[0]


def find_place(show: ShowSnapshot, text: str, part: str = MAIN) -> tuple[Scene, int | None]:
    """Find a scene by its name, or else by its number in the running order, with that index."""
    word, order = checked_name(text) if text.strip() else "", show.running_order(part).scenes
    option = f" --part {printable(part)}" * bool(part)
    if scene := show.scene_named(word, part):
        return scene, None
    if not (scenes := show.lists.get(part)):
        raise MsnetError(f"there are no scenes. Make one with `msnet scene save NAME{option}`.")
    if word.isascii() and word.isdigit() and len(word) < 10:
        if 1 <= int(word) <= len(order):
            return order[int(word) - 1], int(word) - 1
        raise MsnetError(f"there is no scene {word}: they go from 1 to {len(order)}.")
    hint = did_you_mean(word, [*(scene.name for scene in scenes), "next", "previous"])
    others = [each for each in show.lists if each and show.scene_named(word, each)]
    hint = f" The part {others[0]} has one." if others else hint
    raise MsnetError(
        f"there is no scene {printable(word[:60])}.{hint} See `msnet scene list{option}`."
    )


def _find_name(text: str, names: Iterable[str], what: str, command: str) -> str:
    if name := name_like(checked_name(text) if text.strip() else text, names):
        return name
    hint = did_you_mean(text, names)
    raise MsnetError(
        f"there is no {what} {printable(text[:60])}.{hint} See `msnet {command} list`."
    )

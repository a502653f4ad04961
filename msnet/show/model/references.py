"""Checks what a show's records say of each other: the parts and scenes that they refer to."""

from collections import Counter
from collections.abc import Iterator

from msnet.errors import MsnetError, first_of
from msnet.model.scene_change import MAIN
from msnet.show.model.records import BandPart, SceneTrigger, SetList, SetListChoice, scene_key
from msnet.show.model.table import ShowSnapshot

_MAX_LISTED = 5


def check_references(show: ShowSnapshot, before: ShowSnapshot) -> None:
    """Refuse a change that removes what is in use, or puts a client in two parts.

    What a merge has left so may stay.
    """
    if missing := set(_missing_in(show)):
        missing -= set(_missing_in(before))
    for key, user in sorted(missing):
        if key not in before.records:
            raise MsnetError(f"{user} needs something that has been removed.")
        users = [other for used, other in sorted(missing) if used == key]
        title = next((f"scene {s.title}" for s in before.scenes if s.key == key), key)
        raise MsnetError(
            f"the {title} is used by {first_of(users, _MAX_LISTED)}. Change that first."
        )
    for address in sorted(_in_two_parts(show) - _in_two_parts(before)):
        raise MsnetError(
            f"{address} cannot be in both parts, {' and '.join(_parts_with(address, show)[:2])}. "
            "Take it out of one, with `msnet part remove PART ADDRESS`."
        )


def left_by_merges(show: ShowSnapshot) -> list[str]:
    """Return a sentence on each reference that a merge has broken."""
    users = {user for key, user in _missing_in(show) if key.startswith("scene ")}
    gone = [
        f"{user} has lost a scene, which was removed on another host." for user in sorted(users)
    ]
    return gone + [
        f"{address} was put in {' and '.join(_parts_with(address, show))} while the hosts were "
        f"apart. It is in {show.part_of(address)}."
        for address in sorted(_in_two_parts(show))
    ]


def _missing_in(show: ShowSnapshot) -> Iterator[tuple[str, str]]:
    """Yield the key of each record that is missing, with one that refers to it."""
    parts, ids = {MAIN, *(each.name for each in show.all(BandPart))}, show.places.keys()
    for scene in show.scenes:
        keys = [scene_key(id) for id in scene.calls.values() if id not in ids]
        keys += [BandPart(scene.part).key] if scene.part not in parts else []
        yield from ((key, f"the scene {scene.name}") for key in keys)
    for trigger in [each for each in show.all(SceneTrigger) if each.part not in parts]:
        yield BandPart(trigger.part).key, f"the trigger {trigger.address}"
    for each in show.set_lists:
        gone = set(each.scenes).difference(show.places)
        yield from ((scene_key(id), f"the set list {each.name}") for id in gone)
    for choice in [
        each for each in show.all(SetListChoice) if not show.running_order(MAIN).set_list
    ]:
        yield SetList(choice.name).key, "`setlist use`"


def _in_two_parts(show: ShowSnapshot) -> set[str]:
    counts = Counter(member for each in show.all(BandPart) for member in set(each.members))
    return {address for address, count in counts.items() if count > 1}


def _parts_with(address: str, show: ShowSnapshot) -> list[str]:
    return sorted(each.name for each in show.all(BandPart) if address in each.members)

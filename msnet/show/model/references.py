"""The names by which a show's records refer to each other: checking them, and renaming them."""

from collections import Counter
from collections.abc import Iterator

from msgspec.structs import replace

from msnet.errors import MsnetError, did_you_mean
from msnet.model.scene_change import MAIN
from msnet.show.model.records import BandPart, Scene, SceneTrigger, ShowRecord
from msnet.show.model.table import ShowSnapshot

_MAX_LISTED = 5

_Reference = tuple[str, str, str]  # a part, the name of a scene of it or "", and who refers to it


def check_references(show: ShowSnapshot, before: ShowSnapshot) -> None:
    """Refuse a change that leaves a name unknown, or a client in two parts.

    What a merge has left so may stay.
    """
    if unknown := set(_unknown_in(show)):
        unknown -= set(_unknown_in(before))
    for part, name, _ in sorted(unknown):
        users = [user for *named, user in sorted(unknown) if named == [part, name]]
        raise _error_for(part, name, users, show, before)
    for address in sorted(_in_two_parts(show) - _in_two_parts(before)):
        parts = sorted(each.name for each in show.all(BandPart) if address in each.members)
        raise MsnetError(
            f"{address} cannot be in both parts, {' and '.join(parts[:2])}. "
            "Take it out of one, with `msnet part remove PART ADDRESS`."
        )


def unknown_names(show: ShowSnapshot) -> list[str]:
    """Return a sentence on each name that a merge has left unknown."""
    return [
        f"{user} names {_title(part, name)}, which is gone."
        for part, name, user in _unknown_in(show)
    ]


def following_rename(show: ShowSnapshot, scene: Scene, new: str) -> dict[str, ShowRecord | None]:
    """Return the changes that make songs and set lists follow a scene to its new name."""

    def renamed(name: str) -> str:
        return new if name.casefold() == scene.name.casefold() else name

    pairs: list[tuple[ShowRecord, ShowRecord]]
    if scene.part == MAIN:
        pairs = [(s, replace(s, scenes=tuple(map(renamed, s.scenes)))) for s in show.set_lists]
    else:
        songs = (each for each in show.lists[MAIN] if scene.part in each.calls)
        pairs = [
            (song, replace(song, calls=song.calls | {scene.part: renamed(song.calls[scene.part])}))
            for song in songs
        ]
    return {new.key: new for old, new in pairs if new != old}


def _unknown_in(show: ShowSnapshot) -> Iterator[_Reference]:
    parts = {MAIN, *(each.name for each in show.all(BandPart))}
    for scene in show.scenes:
        if scene.part not in parts:
            yield scene.part, "", f"the scene {scene.name}"
        for part, name in scene.calls.items():
            if not show.scene_named(name, part):
                yield part, name, f"the scene {scene.name}"
    for trigger in [each for each in show.all(SceneTrigger) if each.part not in parts]:
        yield trigger.part, "", f"the trigger {trigger.address}"
    for each in show.set_lists:
        unknown = (name for name in dict.fromkeys(each.scenes) if not show.scene_named(name))
        yield from ((MAIN, name, f"the set list {each.name}") for name in unknown)


def _error_for(
    part: str, name: str, users: list[str], show: ShowSnapshot, before: ShowSnapshot
) -> MsnetError:
    more = f", and {len(users) - _MAX_LISTED} more" * (len(users) > _MAX_LISTED)
    listed = ", ".join(users[:_MAX_LISTED]) + more
    if before.scene_named(name, part) if name else part in before.lists:
        return MsnetError(f"{_title(part, name)} is used by {listed}. Change that first.")
    if part not in show.lists or not name:
        hint = did_you_mean(part, [each.name for each in show.all(BandPart)])
        return MsnetError(f"{users[0]} names the part {part}, which does not exist.{hint}")
    hint = did_you_mean(name, [scene.name for scene in show.lists[part]])
    return MsnetError(f"{users[0]} names {_title(part, name)}, which does not exist.{hint}")


def _title(part: str, name: str) -> str:
    return f"the scene {Scene(0, name, part=part).title}" if name else f"the part {part}"


def _in_two_parts(show: ShowSnapshot) -> set[str]:
    counts = Counter(member for each in show.all(BandPart) for member in set(each.members))
    return {address for address, count in counts.items() if count > 1}

"""The sentence that describes a change."""

from collections import Counter
from collections.abc import Iterator, Mapping
from itertools import islice
from typing import Literal, NamedTuple

import msgspec

from msnet.control.replies import ConnectionListEntry
from msnet.model.history import ABSENT, ChangedItem
from msnet.model.scene_change import of_part
from msnet.model.steps import Steps
from msnet.model.tables import format_value
from msnet.show.history import show_items
from msnet.show.history.shares import MAX_TEXT_LENGTH, Count, Headline, StudioChange
from msnet.show.history.state_items import SETTINGS, setting_of, values_of
from msnet.show.model.records import Scene

Verb = Literal["added", "removed", "changed"]

_VERBS: tuple[Verb, ...] = ("added", "removed", "changed")
_MAX_VALUE_LENGTH = 40
_MAX_SETTINGS_TOLD = 4
_ITEMS_PER_STEP = 16


class _SectionWording(NamedTuple):
    noun: str  # by which its items are counted. Without one, they are not
    added: str
    removed: str = ""
    changed: str = ""


def _plain(noun: str, name: str = "{host}:{key}") -> _SectionWording:
    return _SectionWording(noun, *(f"{verb} the {noun} {name}" for verb in _VERBS))


# The most telling first. A section that is not here is described by its own name.
_SECTIONS = {
    "name": _SectionWording("", "renamed the host {before} to {after}"),
    "moves": _SectionWording("", "moved {host}:{before} to {host}:{after}"),
    "scene": _plain("scene"),
    "components": _SectionWording(
        "component",
        "started the {after[component]} {host}:{key}",
        "stopped the {before[component]} {host}:{key}",
        "replaced {host}:{key} with a new {after[component]}",
    ),
    "recipes": _SectionWording("", "made the component {key}"),
    "drivers": _plain("bridge"),
    "mirrored_hosts": _SectionWording("", "mirrored {key}", "stopped mirroring {key}"),
    "ports": _plain("port"),
    "mirrors": _SectionWording("", "made the port {host}:{key} a mirror"),
    "folders": _plain("folder")._replace(changed="{verb} the folder {host}:{key}"),
    "files": _plain("file")._replace(changed="replaced the file {host}:{key}"),
    "part": _plain("part", "{key}"),
    "setlist": _SectionWording(
        "set list",
        "saved the set list {key}",
        "removed the set list {key}",
        "changed the set list {key}",
    ),
    "tonight": _SectionWording("", "chose the set list {after[part][name]}", "chose no set list"),
    "spare": _plain("spare", "{key}"),
    "trigger": _plain("trigger", "{key}"),
    "order": _SectionWording("", "changed the order of the scenes"),
    "connections": _SectionWording(
        "connection",
        "connected {key}{options}",
        "disconnected {key}",
        "changed the options of {key}{options}",
    ),
    "settings": _plain("setting"),
    "client_settings": _SectionWording("", "set {setting} of {host}:{key} to {value}"),
    "port_map": _SectionWording("logical port", "mapped the port {key}", "unmapped the port {key}"),
    "admitted": _SectionWording("", "changed whom the bridge {host}:{key} admits"),
    "known_hosts": _SectionWording("", "forgot the host {key}"),
    "absent_hosts": _SectionWording("", "forgot the host {key}"),
    "node_states": _SectionWording("", "put the stored state of {key} aside"),
    "taken_over": _SectionWording("", "took over the stored state of {key}"),
    "current": _SectionWording("", 'made scene "{key}" the current one'),
    "places": _SectionWording("", "moved {host}:{key}"),
    "choice": _SectionWording("", "chose who plays for {key}"),
}
_RANKS = {section: rank for rank, section in enumerate(_SECTIONS)}


def summarise(
    items: list[ChangedItem], host: str
) -> Steps[tuple[Headline | None, tuple[Count, ...]]]:
    """Return the headline and the counts of the items that `host` holds."""
    counts, firsts = Counter[tuple[str, Verb]](), dict[str, ChangedItem]()
    for start in range(0, len(items), _ITEMS_PER_STEP):
        for item in items[start : start + _ITEMS_PER_STEP]:
            if item.before != item.after:
                counts[item.section, _verb_of(item)] += 1
                firsts.setdefault(item.section, item)
        yield
    if not firsts:
        return None, ()
    told = [best := firsts[min(firsts, key=_rank)]]
    if best.section == "scene":
        text = yield from _text_of_scene(best)
    elif best.section == SETTINGS:
        path = setting_of(best)[0]
        alike = (i for i in items if i.section == SETTINGS and setting_of(i)[0] == path)
        told = [
            best,
            *(
                i
                for i in islice(alike, _MAX_SETTINGS_TOLD)
                if i is not best and _verb_of(i) == _verb_of(best)
            ),
        ]
        text = _text_of_settings(told, host)
    else:
        text = _text_of(best, host)
    headline = Headline(best.section, _verb_of(best), len(told), text[:MAX_TEXT_LENGTH])
    return headline, tuple((*key, count) for key, count in counts.items())


def sentence_of(change: StudioChange) -> str:
    shares, counts = change.shares.values(), change.counts()
    headlines = (share.headline for share in shares if share.headline)
    headline = min(headlines, key=lambda each: (_rank(each.section), each.text), default=None)
    if title := next((share.title for share in shares if share.title), ""):
        return title + _in_brackets(counted(counts))
    if not headline:
        return "changed nothing"
    counts[headline.section, headline.verb] -= headline.count
    if headline.section == "moves":  # its new place is no addition
        counts = Counter({key: n for key, n in counts.items() if key[0] == "connections"})
    return headline.text + _in_brackets(counted(counts), "also ")


def counted(counts: Mapping[tuple[str, str], int]) -> str:
    """Return words such as "2 connections added, 1 removed"."""
    words = []
    for section in sorted({section for section, _ in counts}, key=lambda s: (_rank(s), s)):
        noun = _wording(section).noun
        numbers = [(n, verb) for verb in _VERBS if noun and (n := counts.get((section, verb)))]
        for place, (number, verb) in enumerate(numbers):
            words.append(
                f"{number} {verb}" if place else f"{number} {noun}{'s' * (number > 1)} {verb}"
            )
    return ", ".join(words)


def scene_differences(old: Scene, new: Scene) -> Steps[str]:
    def by_section(scene: Scene) -> Iterator[tuple[tuple[str, object], object]]:
        yield from ((("connections", each.ends), each) for each in scene.connections)
        for address, setup in scene.setups.items():
            yield from (((SETTINGS, (address, k)), v) for k, v in setup.settings.items())
        yield from ((("entry_message", each), None) for each in dict.fromkeys(scene.entry))
        yield from ((("call", part), name) for part, name in scene.calls.items())
        yield from [(("note", ""), scene.note)] * bool(scene.note)

    before, counts = dict[tuple[str, object], object](), Counter[tuple[str, str]]()
    for key, value in by_section(old):
        before[key] = value
        yield
    for key, value in by_section(new):
        if key not in before:
            counts[key[0], "added"] += 1
        elif before.pop(key) != value:
            counts[key[0], "changed"] += 1
        yield
    return counted(counts + Counter((section, "removed") for section, _ in before))


def _text_of(item: ChangedItem, host: str) -> str:
    wording = _wording(item.section)
    text = getattr(wording, _verb_of(item)) or wording.added
    before, after = map(msgspec.json.decode, (item.before, item.after))
    words = {"host": host, "key": item.key, "before": before, "after": after}
    if item.section == "connections" and (connection := values_of(item)[1]):
        options = ConnectionListEntry.of(connection).details()
        words["options"] = _in_brackets(options or "none" * (before is not None))
    elif item.section == "folders":
        words["verb"] = "hid" if after and after.get("hidden") else "showed"
    elif item.section == "client_settings":
        offsets = [(each or {}).get("clock_offset", 0) for each in (before, after)]
        words |= {"setting": "surface", "value": (after or {}).get("surface", "auto")}
        if offsets[0] != offsets[1]:
            words |= {"setting": "clock_offset", "value": f"{offsets[1] / 1000:g}ms"}
    return str(text.format_map(words))


def _text_of_settings(items: list[ChangedItem], host: str) -> str:
    words: list[str] = []
    for item in items:
        (path, name), (old, new) = setting_of(item), map(value_text, values_of(item))
        words.append(f"{name}{f' of {host}:{path}' * (not words)} to {new} (it was {old})")
    return "set " + ", ".join(words)


def _text_of_scene(item: ChangedItem) -> Steps[str]:
    ((_, before, after),) = yield from show_items.decode([item])
    match before and before.record, after and after.record:
        case Scene() as old, Scene() as new:
            is_renamed = old.name != new.name
            what = f'renamed scene "{old.name}" to' if is_renamed else "saved over scene"
            return f"{what} {_quoted(new)}" + _in_brackets((yield from scene_differences(old, new)))
        case _, Scene() as new:
            return f"saved scene {_quoted(new)}"
        case old, _:
            return f"removed scene {_quoted(old)}" if isinstance(old, Scene) else "removed a scene"


def _quoted(scene: Scene) -> str:
    return f'"{scene.name}"' + of_part(scene.part)


def value_text(value: object) -> str:
    text = "nothing" if value in (None, "") else format_value(value)
    return text if len(text) <= _MAX_VALUE_LENGTH else text[:_MAX_VALUE_LENGTH] + "..."


def _verb_of(item: ChangedItem) -> Verb:
    return "added" if item.before == ABSENT else "removed" if item.after == ABSENT else "changed"


def _wording(section: str) -> _SectionWording:
    return _SECTIONS.get(section) or _plain(section.replace("_", " ").removesuffix("s"), "{key}")


def _rank(section: str) -> int:
    return _RANKS.get(section, len(_RANKS))


def _in_brackets(words: str, first: str = "") -> str:
    return f" ({first}{words})" if words else ""

"""The sentence that describes a change."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from typing import Literal, NamedTuple

import msgspec

from msnet.model.history import ABSENT, ChangedItem
from msnet.model.steps import Steps
from msnet.model.tables import format_value
from msnet.show.history.shares import MAX_TEXT_LENGTH, Count, Headline, StudioChange
from msnet.show.history.show_items import StoredPart
from msnet.show.model.parts import Scene

Verb = Literal["added", "removed", "changed"]

_VERBS: tuple[Verb, ...] = ("added", "removed", "changed")
_MAX_VALUE_LENGTH = 40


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
    "recipes": _plain("made component", "{key}"),
    "drivers": _plain("bridge"),
    "ports": _plain("port"),
    "folders": _plain("folder")._replace(changed="hid or showed the folder {host}:{key}"),
    "files": _plain("file")._replace(changed="replaced the file {host}:{key}"),
    "spare": _plain("spare", "{key}"),
    "trigger": _plain("trigger", "{key}"),
    "order": _SectionWording("", "changed the order of the scenes"),
    "connections": _SectionWording(
        "connection", "connected {key}", "disconnected {key}", "changed the options of {key}"
    ),
    "settings": _plain("setting"),
    "client_settings": _SectionWording("", "changed the device settings of {host}:{key}"),
    "port_map": _SectionWording("logical port", "mapped the port {key}", "unmapped the port {key}"),
    "admitted": _SectionWording("", "changed whom the bridge {host}:{key} admits"),
    "known_hosts": _SectionWording("", "forgot the host {key}"),
    "absent_hosts": _SectionWording("", "forgot the host {key}"),
    "node_states": _SectionWording("", "put the stored state of {key} aside"),
    "places": _SectionWording("", "moved {host}:{key}"),
    "choice": _SectionWording("", "chose who plays for {key}"),
}
_RANKS = {section: rank for rank, section in enumerate(_SECTIONS)}


def summarise(
    items: Iterable[ChangedItem], host: str
) -> Steps[tuple[Headline | None, tuple[Count, ...]]]:
    """Return the headline and the counts of the items that `host` holds."""
    counts, best = Counter[tuple[str, Verb]](), None
    for item in items:
        if item.before != item.after:
            counts[item.section, _verb_of(item)] += 1
            best = item if not best or _rank(item.section) < _rank(best.section) else best
        yield
    if not best:
        return None, ()
    headline = Headline(best.section, _verb_of(best), _text_of(best, host)[:MAX_TEXT_LENGTH])
    return headline, tuple((*key, count) for key, count in counts.items())


def sentence_of(change: StudioChange) -> str:
    shares, counts = change.shares.values(), change.counts()
    headlines = (share.headline for share in shares if share.headline)
    headline = min(headlines, key=lambda each: (_rank(each.section), each.text), default=None)
    if title := next((share.title for share in shares if share.title), ""):
        return title + _in_brackets(counted(counts))
    if not headline:
        return "made another scene the current one"
    counts[headline.section, headline.verb] -= 1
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


def scene_differences(old: Scene, new: Scene) -> str:
    def by_section(scene: Scene) -> Iterator[tuple[tuple[str, object], object]]:
        yield from ((("connections", each.ends), each) for each in scene.connections)
        for address, setup in scene.setups.items():
            yield from ((("settings", (address, k)), v) for k, v in setup.settings.items())
        yield from ((("entry_message", each), each) for each in scene.entry)

    before, after = dict(by_section(old)), dict(by_section(new))
    counts = Counter[tuple[str, str]]()
    for key in before.keys() | after.keys():
        if before.get(key) != after.get(key):
            verb = "added" if key not in before else "removed" if key not in after else "changed"
            counts[key[0], verb] += 1
    return counted(counts)


def _text_of(item: ChangedItem, host: str) -> str:
    if item.section == "scene":
        return _text_of_scene(*map(StoredPart.decode, (item.before, item.after)))
    before, after = map(msgspec.json.decode, (item.before, item.after))
    if item.section == "settings":
        path, _, name = item.key.rpartition(" ")
        return f"set {name} of {host}:{path} to {value_text(after)} (it was {value_text(before)})"
    wording = _wording(item.section)
    text = getattr(wording, _verb_of(item)) or wording.added
    return str(text.format(host=host, key=item.key, before=before, after=after))


def _text_of_scene(before: StoredPart | None, after: StoredPart | None) -> str:
    match before and before.part, after and after.part:
        case Scene() as old, Scene() as new if old.name != new.name:
            renamed = f'renamed scene "{old.name}" to "{new.name}"'
            return renamed + _in_brackets(scene_differences(old, new))
        case Scene() as old, Scene() as new:
            return f'saved over scene "{new.name}"' + _in_brackets(scene_differences(old, new))
        case _, Scene() as new:
            return f'saved scene "{new.name}"'
        case old, _:
            return f'removed scene "{getattr(old, "name", "")}"'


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

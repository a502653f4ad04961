"""The current problems that the page lists, the gravest first, and their wording."""

import re
from collections.abc import Iterator

from msgspec import Struct

from msnet.model.address import host_of, unescape
from msnet.show.failover.requests import ListedSpare
from msnet.show.scenes.requests import ListedTrigger
from msnet.web.links import LinkQuality, LinkQualityTracker
from msnet.web.studio_view import HostView, PatchView

MAX_TROUBLES = 100
_COMMAND_SYNTAX = re.compile(r"`|(^|\s)--[a-z]")


class PageTrouble(Struct, omit_defaults=True):
    text: str
    host: str = ""  # a host that the page offers to forget
    client: str = ""  # likewise, a client


def for_page(text: str) -> str:
    return unescape(without_commands(text).replace(" -> ", " → "))


def without_commands(text: str) -> str:
    """Remove the advice that names a command or a flag, which is of no use on a page."""
    cause, *advice = re.split(r"(?<=[.?]) (?=[A-Z])", text)
    if _COMMAND_SYNTAX.search(cause):
        clauses = re.split(r"(?=[,:;] )", cause)
        cause = "".join([clauses[0], *(c for c in clauses[1:] if not _COMMAND_SYNTAX.search(c))])
        cause = cause.rstrip(".") + "."
    kept = [sentence for sentence in advice if not _COMMAND_SYNTAX.search(sentence)]
    return " ".join([cause, *kept])


def of_hosts(hosts: list[HostView]) -> Iterator[PageTrouble]:
    for host in hosts:
        if host.state == "gone":
            yield PageTrouble(f"The host {host.name} has gone.", host=host.name)
        elif host.state == "silent":
            yield PageTrouble(f"The host {host.name} does not answer.")


def of_spares(spares: list[ListedSpare], present: set[str]) -> Iterator[PageTrouble]:
    for each in spares:
        main, spare = unescape(each.main), unescape(each.spare)
        if each.playing == each.spare:
            yield PageTrouble(f"The spare {spare} is playing instead of {main}.")
        elif each.spare not in present:
            yield PageTrouble(f"{spare}, the spare of {main}, is absent.")


def of_triggers(triggers: list[ListedTrigger], present: set[str]) -> Iterator[PageTrouble]:
    for each in triggers:
        if each.address not in present:
            yield PageTrouble(f"{unescape(each.address)}, which calls the scenes, is absent.")


def of_patch(patch: PatchView, gone_hosts: set[str]) -> Iterator[PageTrouble]:
    for address in patch.gone:
        if host_of(address) not in gone_hosts:
            yield PageTrouble(f"{unescape(address)} is absent.", client=address)
    for problem in dict.fromkeys(each.problem for each in patch.connections if each.problem):
        yield PageTrouble(for_page(f"A connection is down: {problem}."))
    for each in patch.connections:
        if each.cut:
            ends = unescape(f"{each.source} → {each.destination}")
            yield PageTrouble(f"{ends} closed a feedback loop, and was cut.")


def of_links(links: list[LinkQuality]) -> Iterator[PageTrouble]:
    for link in links:
        name = f"The link {link.source} → {link.destination}"
        if (link.margin_us or 0) < 0 and link.late:
            yield PageTrouble(f"{name} runs {-(link.margin_us or 0) / 1000:,.1f} ms late.")
        elif link.late or link.dropped:
            yield PageTrouble(
                f"{name} has just had {link.late} late and {link.dropped} dropped events."
            )
        for network in link.paths_down:
            yield PageTrouble(f"{name} is down over {network}, and goes on over another network.")


def of_drivers(link_quality: LinkQualityTracker) -> Iterator[PageTrouble]:
    for host, stats in link_quality.stats.items():
        if count := link_quality.recent_drops(host):
            yield PageTrouble(f"The host {host} has just dropped events: {count}.")
        for cue in stats.lost_cues or ():
            yield PageTrouble(for_page(f"T{str(cue)[1:]}."))
        if stats.store_problem:
            yield PageTrouble(for_page(f"The host {stats.store_problem}"))
        if stats.midi.problem:
            yield PageTrouble(for_page(f"The host {host} has no MIDI: {stats.midi.problem}."))
        for name, bridge in stats.bridges.items():
            if bridge.problem:
                yield PageTrouble(for_page(f"The bridge {host}:{name}: {bridge.problem}"))

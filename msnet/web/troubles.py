"""The current problems that the page lists, the gravest first, and their wording."""

import re
from collections.abc import Iterator

from msgspec import Struct

from msnet.model.address import host_of, unescape
from msnet.show.failover.requests import SpareListEntry
from msnet.show.scenes.requests import SceneTriggerListEntry
from msnet.web.links import LinkQuality, LinkQualityTracker
from msnet.web.studio_view import WebHostView, WebPatchView

MAX_TROUBLES = 100
_COMMAND_SYNTAX = re.compile(r"`|(^|\s)--[a-z]")


class WebProblemNotice(Struct, omit_defaults=True):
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


def of_hosts(hosts: list[WebHostView]) -> Iterator[WebProblemNotice]:
    for host in hosts:
        if host.state == "gone":
            yield WebProblemNotice(f"The host {host.name} has gone.", host=host.name)
        elif host.state == "silent":
            yield WebProblemNotice(f"The host {host.name} does not answer.")


def of_spares(spares: list[SpareListEntry], present: set[str]) -> Iterator[WebProblemNotice]:
    for each in spares:
        main, spare = unescape(each.main), unescape(each.spare)
        if each.playing == each.spare:
            yield WebProblemNotice(f"The spare {spare} is playing instead of {main}.")
        elif each.spare not in present:
            yield WebProblemNotice(f"{spare}, the spare of {main}, is absent.")


def of_triggers(
    triggers: list[SceneTriggerListEntry], present: set[str]
) -> Iterator[WebProblemNotice]:
    for each in triggers:
        if each.address not in present:
            yield WebProblemNotice(f"{unescape(each.address)}, which calls the scenes, is absent.")


def of_patch(patch: WebPatchView, gone_hosts: set[str]) -> Iterator[WebProblemNotice]:
    for address in patch.gone:
        if host_of(address) not in gone_hosts:
            yield WebProblemNotice(f"{unescape(address)} is absent.", client=address)
    for problem in dict.fromkeys(each.problem for each in patch.connections if each.problem):
        yield WebProblemNotice(for_page(f"A connection is down: {problem}."))
    for each in patch.connections:
        if each.cut:
            ends = unescape(f"{each.source} → {each.destination}")
            yield WebProblemNotice(f"{ends} closed a feedback loop, and was cut.")


def of_links(links: list[LinkQuality]) -> Iterator[WebProblemNotice]:
    for link in links:
        name = f"The link {link.source} → {link.destination}"
        if (link.margin_us or 0) < 0 and link.late:
            yield WebProblemNotice(f"{name} runs {-(link.margin_us or 0) / 1000:,.1f} ms late.")
        elif link.late or link.dropped:
            yield WebProblemNotice(
                f"{name} has just had {link.late} late and {link.dropped} dropped events."
            )
        for network in link.paths_down:
            yield WebProblemNotice(
                f"{name} is down over {network}, and goes on over another network."
            )


def of_drivers(link_quality: LinkQualityTracker) -> Iterator[WebProblemNotice]:
    for host, stats in link_quality.stats.items():
        if count := link_quality.recent_drops(host):
            yield WebProblemNotice(f"The host {host} has just dropped events: {count}.")
        for cue in stats.lost_cues or ():
            yield WebProblemNotice(for_page(f"T{str(cue)[1:]}."))
        if stats.store_problem:
            yield WebProblemNotice(for_page(f"The host {stats.store_problem}"))
        if stats.midi.problem:
            yield WebProblemNotice(for_page(f"The host {host} has no MIDI: {stats.midi.problem}."))
        for name, bridge in stats.bridges.items():
            if bridge.problem:
                yield WebProblemNotice(for_page(f"The bridge {host}:{name}: {bridge.problem}"))

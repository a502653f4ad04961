"""The current problems that the page lists, the gravest first."""

from collections.abc import Iterator

from msgspec import Struct

from msnet.control.replies import BridgeStats
from msnet.model.address import host_of, unescape
from msnet.model.scene_change import of_part
from msnet.show.failover.requests import SpareListEntry
from msnet.web.links import LinkQuality, LinkQualityTracker
from msnet.web.show_view import WebSceneList
from msnet.web.studio_view import WebHostView, WebPatchView
from msnet.web.wording import for_page

MAX_TROUBLES = 100


class WebProblemNotice(Struct):
    text: str
    kind: str = ""  # by which the page chooses the buttons that mend it
    about: tuple[str, ...] = ()  # what those buttons need


def of_hosts(hosts: list[WebHostView]) -> Iterator[WebProblemNotice]:
    for host in hosts:
        if host.state == "gone":
            yield WebProblemNotice(f"The host {host.name} has gone.", "host", (host.name,))
        elif host.state == "silent":
            yield WebProblemNotice(f"The host {host.name} does not answer.")


def of_spares(spares: list[SpareListEntry]) -> Iterator[WebProblemNotice]:
    for main in dict.fromkeys(each.main for each in spares):
        pairs, name = [each for each in spares if each.main == main], unescape(main)
        alive = {address for each in pairs for address in each.alive}
        if not alive:
            yield WebProblemNotice(f"Neither {name} nor a spare of it is there, so none plays.")
        for each in pairs:
            spare = unescape(each.spare)
            if each.spare not in alive:
                text = f"{spare}, a spare of {name}, is absent."
                yield WebProblemNotice(text, "spare", (each.spare,))
            elif each.playing == each.spare:
                text = f"The spare {spare} is playing instead of {name}."
                yield WebProblemNotice(text, "takeover" * (main in alive), (main,))


def of_triggers(lists: list[WebSceneList], present: set[str]) -> Iterator[WebProblemNotice]:
    for part, address in ((each.part, t.address) for each in lists for t in each.triggers):
        if address not in present:
            text = f"{unescape(address)}, which calls the scenes{of_part(part)}, is absent."
            yield WebProblemNotice(text, "trigger", (address, part))


def of_clients(
    patch: WebPatchView, gone_hosts: set[str], spares: list[SpareListEntry], has_spare: bool
) -> Iterator[WebProblemNotice]:
    """Yield the absent clients for which a spare plays, or those for which none does."""
    covered = {each.main for each in spares if each.alive}
    for address in patch.gone:
        if host_of(address) not in gone_hosts and (address in covered) == has_spare:
            yield WebProblemNotice(f"{unescape(address)} is absent.", "client", (address,))


def of_connections(patch: WebPatchView) -> Iterator[WebProblemNotice]:
    for problem in dict.fromkeys(each.problem for each in patch.connections if each.problem):
        yield WebProblemNotice(for_page(f"A connection is down: {problem}."))
    for each in patch.connections:
        if each.cut:
            ends = unescape(f"{each.source} → {each.destination}")
            text = f"{ends} closed a feedback loop, and was cut."
            yield WebProblemNotice(text, "cut", (each.source, each.destination))


def of_links(links: list[LinkQuality]) -> Iterator[WebProblemNotice]:
    for link in links:
        name = f"The link {link.source} → {link.destination}"
        if (link.margin_us or 0) < 0 and link.late:
            text = f"{name} runs {-(link.margin_us or 0) / 1000:,.1f} ms late."
            yield WebProblemNotice(text, "late", (link.source, link.destination))
        elif link.late or link.dropped:
            text = f"{name} has just had {link.late} late and {link.dropped} dropped events."
            yield WebProblemNotice(text, "loss")
        for network in link.paths_down:
            yield WebProblemNotice(
                f"{name} is down over {network}, and goes on over another network."
            )


def of_drivers(link_quality: LinkQualityTracker) -> Iterator[WebProblemNotice]:
    for host, stats in link_quality.stats.items():
        if count := link_quality.recent_drops(host):
            yield WebProblemNotice(f"The host {host} has just dropped events: {count}.", "loss")
        for cue in stats.lost_cues or ():
            yield WebProblemNotice(for_page(f"{cue}."), "loss")
        if stats.store_problem:
            yield WebProblemNotice(for_page(f"The host {stats.store_problem}"))
        if stats.midi.problem:
            yield WebProblemNotice(for_page(f"The host {host} has no MIDI: {stats.midi.problem}."))
        for name, bridge in stats.bridges.items():
            yield from _of_bridge(host, name, bridge)


def _of_bridge(host: str, name: str, bridge: BridgeStats) -> Iterator[WebProblemNotice]:
    title, peers = f"The bridge {host}:{unescape(name)}", bridge.admittable or ()
    for peer in peers:
        yield WebProblemNotice(f"{title} has turned away {peer}.", "peer", (host, name, peer))
    if bridge.problem and not (peers and bridge.problem in (bridge.turned_away or ())):
        yield WebProblemNotice(for_page(f"{title}: {bridge.problem}"), "bridge", (host, name))

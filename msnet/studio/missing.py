"""The doctor's checks for what is missing, compared with the stored patch or with a document."""

from collections import defaultdict
from collections.abc import Iterator
from shlex import quote

from msnet.control.replies import ConnectionListEntry
from msnet.control.requests.status import PollChangeMarkerRequest
from msnet.errors import first_of
from msnet.model import nearby
from msnet.model.address import host_of
from msnet.model.directory import Ends, PatchConnection
from msnet.model.scene_change import of_part
from msnet.show.failover.requests import ListSpareSourcesRequest
from msnet.studio.doctor import DiagnosticFinding
from msnet.studio.document import StudioFileContents, as_show, title_of
from msnet.studio.entries import StudioFileAppStateEntry, StudioFileConnectionEntry
from msnet.studio.show import content_of, is_reordered, read_show
from msnet.studio.snapshot import StudioSnapshot

_MAX_LISTED = 20
_NEARBY_FAULTS = {"wrong_key": "not_a_member", "other_version": "other_version"}
_OPEN = "Run `msnet studio open` with that file."


def absent_ends(snapshot: StudioSnapshot) -> Iterator[DiagnosticFinding]:
    """Report the hosts and clients that have gone.

    A client that was never present is not reported: a connection may wait for it on purpose.
    """
    absent = snapshot.absent()
    waiting: dict[str, list[Ends]] = defaultdict(list, {h: [*c] for h, c in absent.hosts.items()})
    present, clients = snapshot.listing.ends(), set(absent.clients)
    for each in snapshot.listing.connections:
        ends = each.source, each.destination
        for end in () if each.temporary else set(ends) - present:
            if host_of(end) not in snapshot.hosts or end in clients:
                waiting[end if host_of(end) in snapshot.hosts else host_of(end)].append(ends)
    for name in snapshot.node.ask(PollChangeMarkerRequest()).known_hosts:
        found = nearby.named(snapshot.nearby, name)
        if found and found.reason in _NEARBY_FAULTS and name not in snapshot.hosts:
            waiting.setdefault(name, [])
    for name, connections in sorted(waiting.items()):
        named = first_of([PatchConnection(*ends) for ends in connections], _MAX_LISTED)
        these = f", and these wait for it: {named}" * bool(named)
        if ":" in name:
            remedy = "Start it or plug it in. If it is gone for good: `msnet disconnect --waiting`."
            yield DiagnosticFinding("client_gone", f"{name} has gone{these}.", remedy)
        elif found := nearby.named(snapshot.nearby, name):
            remedy = f"{found.remedy} If it is not to: `msnet host forget {quote(name)}`."
            yield DiagnosticFinding(
                _NEARBY_FAULTS.get(found.reason, found.reason), found.cause, remedy
            )
        else:
            remedy = "Start its node. If it is gone for good: `msnet host forget`."
            yield DiagnosticFinding("host_gone", f"the host {name} is absent{these}.", remedy)


def spare_faults(snapshot: StudioSnapshot) -> Iterator[DiagnosticFinding]:
    ends = {each.destination for each in snapshot.listing.connections}
    instruments = ends - {each.source for each in snapshot.listing.connections}
    for each in snapshot.node.ask(ListSpareSourcesRequest()):
        if not each.alive:
            cause = f"neither {each.main} nor its spare {each.spare} is alive."
            yield DiagnosticFinding("spare_absent", cause, "Start one, or plug it in.")
        elif each.playing == each.spare or each.main not in each.alive:
            cause = f"{each.spare} is standing in for {each.main}."
            remedy = "Once that plays again, hand back with `msnet spare use`."
            if each.main in instruments and each.main not in each.alive:
                remedy = "Start that, or plug it in."
            yield DiagnosticFinding("spare_playing", cause, remedy)
        elif each.spare not in each.alive:
            cause = f"{each.spare}, the spare of {each.main}, is absent."
            yield DiagnosticFinding("spare_absent", cause, "Start it, or use `msnet spare remove`.")


def differences(
    snapshot: StudioSnapshot, document: StudioFileContents
) -> Iterator[DiagnosticFinding]:
    snapshot.probe_hosts(document.addresses())
    for host in dict.fromkeys(map(host_of, document.addresses())):
        if not snapshot.can_reach(f"{host}:"):
            state = "does not answer" if host in snapshot.hosts else "is absent"
            remedy = str(nearby.named(snapshot.nearby, host) or "Start its node.")
            yield DiagnosticFinding("missing_host", f"the host {host} {state}.", remedy)
    present = snapshot.listing.ends()
    kept = {
        entry.address
        for entry in document.named()
        if not isinstance(entry, StudioFileAppStateEntry)
    }
    for address in dict.fromkeys(document.addresses()):
        if address not in present:
            remedy = _OPEN if address.removesuffix("/") in kept else "Start it, or plug it in."
            yield DiagnosticFinding("missing_client", f"{address} is absent.", remedy)
    for entry in document.components:
        if (client := snapshot.clients.get(entry.address)) and client.component != entry.component:
            cause = f"{entry.address} is not a {entry.component}."
            yield DiagnosticFinding("missing_client", cause, f"Stop it. {_OPEN}")
    stored = {(c.source, c.destination): c for c in snapshot.listing.connections if not c.temporary}
    show = read_show(snapshot)
    yield from _show_differences(show, document)
    for saved in _connections_expected(show, document):
        if state := _connection_fault(saved, stored.get((saved.source, saved.destination))):
            remedy = "See that both of its ends play." if "dead" in state else _OPEN
            yield DiagnosticFinding("missing_connection", f"{saved.connection()} {state}.", remedy)


def _show_differences(
    show: StudioFileContents, document: StudioFileContents
) -> Iterator[DiagnosticFinding]:
    found = {title_of(entry): content_of(entry) for entry in show.show()}
    for entry in document.show():
        if found.get(title := title_of(entry)) != content_of(entry):
            state = "is not as in the file" if title in found else "is missing"
            yield DiagnosticFinding("missing_part", f"{title} {state}.", _OPEN)
    for part in dict.fromkeys(scene.part for scene in document.scenes):
        if is_reordered(show, document, part):
            cause = f"the scenes{of_part(part)} are in another order than in the file."
            yield DiagnosticFinding("missing_part", cause, _OPEN)
    used = [each.name for each in show.setlists if each.current]
    for name in [each.name for each in document.setlists if each.current and each.name not in used]:
        remedy = f"Run `msnet setlist use {quote(name)}`."
        yield DiagnosticFinding("missing_part", f"the set list {name} is not in use.", remedy)


def _connections_expected(
    show: StudioFileContents, document: StudioFileContents
) -> list[StudioFileConnectionEntry]:
    """Return the document's connections for the scenes that are current in the studio."""
    current = {title_of(scene) for scene in show.scenes if scene.current}
    others = {s.part: s for s in document.scenes if title_of(s) in current and not s.current}
    part_of = as_show(StudioFileContents(parts=document.parts)).part_of
    kept = [c for c in document.connections if c.always or part_of(c.source) not in others]
    staged = [c for p, s in others.items() for c in s.connections if part_of(c.source) == p]
    return list({(each.source, each.destination): each for each in (*staged, *kept)}.values())


def _connection_fault(saved: StudioFileConnectionEntry, found: ConnectionListEntry | None) -> str:
    if not found:
        return "is not connected"
    if not found.active:
        return "is dead" + (f": {found.problem}" if found.problem else "")
    return "has other options" * (
        StudioFileConnectionEntry.of_listed(found).connection() != saved.connection()
    )

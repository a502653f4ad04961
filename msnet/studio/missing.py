"""What the doctor misses: of the studio as it was, or as a document has it."""

from collections import defaultdict
from collections.abc import Iterator
from shlex import quote

from msnet.control.replies import ListedConnection
from msnet.control.requests.status import ReadRevision
from msnet.model import nearby
from msnet.model.address import host_of
from msnet.model.directory import Connection, Ends
from msnet.show.failover.requests import ListSpares
from msnet.studio.doctor import DoctorFinding
from msnet.studio.document import StudioDocument
from msnet.studio.entries import SavedConnection, SavedProgram
from msnet.studio.show import gist_of, read_show, title_of
from msnet.studio.survey import StudioSnapshot

_MOST_NAMED = 20
_NEARBY_FAULTS = {"wrong_key": "not_a_member", "other_version": "other_version"}
_OPEN = "Run `msnet studio open` with that file."


def gone(survey: StudioSnapshot) -> Iterator[DoctorFinding]:
    """A client that has never come is not missed: a connection may wait for it on purpose."""
    absent = survey.absent()
    waiting: dict[str, list[Ends]] = defaultdict(list, {h: [*c] for h, c in absent.hosts.items()})
    present, clients = survey.listing.ends(), set(absent.clients)
    for each in survey.listing.connections:
        ends = each.source, each.destination
        for end in () if each.temporary else set(ends) - present:
            if host_of(end) not in survey.hosts or end in clients:
                waiting[end if host_of(end) in survey.hosts else host_of(end)].append(ends)
    for name in survey.node.ask(ReadRevision()).known_hosts:
        found = nearby.named(survey.nearby, name)
        if found and found.reason in _NEARBY_FAULTS and name not in survey.hosts:
            waiting.setdefault(name, [])
    for name, connections in sorted(waiting.items()):
        named = [str(Connection(*ends)) for ends in connections[:_MOST_NAMED]]
        more = f", and {len(connections) - len(named)} more" * (len(connections) > len(named))
        these = f", and these wait for it: {', '.join(named)}{more}" * bool(named)
        if ":" in name:
            remedy = "Start it or plug it in. If it is gone for good: `msnet disconnect --waiting`."
            yield DoctorFinding("client_gone", f"{name} has gone{these}.", remedy)
        elif found := nearby.named(survey.nearby, name):
            remedy = f"{found.remedy} If it is not to: `msnet host forget {quote(name)}`."
            yield DoctorFinding(_NEARBY_FAULTS.get(found.reason, found.reason), found.cause, remedy)
        else:
            remedy = "Start its node. If it is gone for good: `msnet host forget`."
            yield DoctorFinding("host_gone", f"the host {name} is absent{these}.", remedy)


def without_cover(survey: StudioSnapshot) -> Iterator[DoctorFinding]:
    present = survey.listing.ends()
    for each in survey.node.ask(ListSpares()):
        if each.playing == each.spare:
            remedy = "Once that plays again, hand back with `msnet spare use`."
            yield DoctorFinding(
                "spare_playing", f"{each.spare} is standing in for {each.main}.", remedy
            )
        elif each.spare not in present:
            cause = f"{each.spare}, the spare of {each.main}, is absent."
            yield DoctorFinding("spare_absent", cause, "Start it, or use `msnet spare remove`.")


def unlike(survey: StudioSnapshot, document: StudioDocument) -> Iterator[DoctorFinding]:
    survey.try_hosts(document.addresses())
    for host in dict.fromkeys(map(host_of, document.addresses())):
        if not survey.can_reach(f"{host}:"):
            state = "does not answer" if host in survey.hosts else "is absent"
            remedy = str(nearby.named(survey.nearby, host) or "Start its node.")
            yield DoctorFinding("missing_host", f"the host {host} {state}.", remedy)
    present = survey.listing.ends()
    kept = {entry.address for entry in document.named() if not isinstance(entry, SavedProgram)}
    for address in dict.fromkeys(document.addresses()):
        if address not in present:
            remedy = _OPEN if address.removesuffix("/") in kept else "Start it, or plug it in."
            yield DoctorFinding("missing_client", f"{address} is absent.", remedy)
    for entry in document.components:
        if (client := survey.clients.get(entry.address)) and client.component != entry.component:
            cause = f"{entry.address} is not a {entry.component}."
            yield DoctorFinding("missing_client", cause, f"Stop it. {_OPEN}")
    stored = {(c.source, c.destination): c for c in survey.listing.connections if not c.temporary}
    show = read_show(survey)
    yield from _unlike_show(show, document)
    for saved in _connections_expected(show, document):
        if state := _state_of(saved, stored.get((saved.source, saved.destination))):
            remedy = "See that both of its ends play." if "dead" in state else _OPEN
            yield DoctorFinding("missing_connection", f"{saved.connection()} {state}.", remedy)


def _unlike_show(show: StudioDocument, document: StudioDocument) -> Iterator[DoctorFinding]:
    found = {title_of(entry): gist_of(entry) for entry in show.show()}
    for entry in document.show():
        if found.get(title := title_of(entry)) != gist_of(entry):
            state = "is not as in the file" if title in found else "is missing"
            yield DoctorFinding("missing_part", f"{title} {state}.", _OPEN)


def _connections_expected(show: StudioDocument, document: StudioDocument) -> list[SavedConnection]:
    """Those of the scene that the show has got to."""
    current = next((scene.name for scene in show.scenes if scene.current), None)
    for scene in document.scenes:
        if scene.name == current and not scene.current:
            always = [saved for saved in document.connections if saved.always]
            kept = {(saved.source, saved.destination) for saved in always}
            return always + [c for c in scene.connections if (c.source, c.destination) not in kept]
    return document.connections


def _state_of(saved: SavedConnection, found: ListedConnection | None) -> str:
    if not found:
        return "is not connected"
    if not found.active:
        return "is dead" + (f": {found.problem}" if found.problem else "")
    return "has other options" * (
        SavedConnection.of_listed(found).connection() != saved.connection()
    )

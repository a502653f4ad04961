"""A change of connections on several hosts: made on all of them, or on none."""

import contextlib
from collections import defaultdict
from collections.abc import Iterable
from typing import NoReturn

from msgspec.structs import replace

from msnet.control.requests.patching import EditHostConnectionsRequest, ValidateConnectionsRequest
from msnet.errors import MsnetError
from msnet.model.address import host_of
from msnet.model.directory import Ends, PatchConnection
from msnet.network.studio_access import StudioRequestDispatcher

Patches = dict[str, EditHostConnectionsRequest]  # by host


def by_host(
    studio: StudioRequestDispatcher, add: Iterable[PatchConnection], remove: Iterable[Ends]
) -> Patches:
    """Split a change into patches by host. A connection is held by its source's host."""
    patches: Patches = defaultdict(lambda: EditHostConnectionsRequest([], []))
    for connection in add:
        patches[host_of(connection.source)].add.append(connection)
    for ends in remove:
        patches[host_of(ends[0])].remove.append(ends)
    return {studio.find_host(host): patch for host, patch in patches.items()}


async def patch_everywhere(studio: StudioRequestDispatcher, patches: Patches) -> None:
    if len(patches) > 1:
        await check_everywhere(studio, patches)
    async with studio.whole_change() if len(patches) > 1 else contextlib.nullcontext():
        await apply_or_undo(studio, patches)


async def check_everywhere(studio: StudioRequestDispatcher, patches: Patches) -> None:
    """Raise if any host would refuse its patch. This finds most failures before routes change."""
    checks = {
        host: ValidateConnectionsRequest(patch.add, patch.remove) for host, patch in patches.items()
    }
    for failure in filter(None, (await studio.ask_all(checks)).values()):
        raise failure


async def apply_or_undo(studio: StudioRequestDispatcher, patches: Patches) -> Patches:
    """Apply the patches on all hosts or on none. Return the patches that would undo them."""
    undoing = {host: _inverse(studio, patch) for host, patch in patches.items()}
    failures = {host: error for host, error in (await studio.ask_all(patches)).items() if error}
    if failures:
        applied = {h: p for h, p in undoing.items() if h not in failures}
        await undo(studio, applied, next(iter(failures.values())))
    return undoing


async def undo(studio: StudioRequestDispatcher, undoing: Patches, failure: MsnetError) -> NoReturn:
    """Apply the inverse patches, then raise `failure`, naming any host that did not undo."""
    stuck = [host for host, error in (await studio.ask_all(undoing)).items() if error]
    if stuck:
        raise MsnetError(f"{failure} Its part stays in force on {', '.join(stuck)}.")
    raise failure


def _inverse(
    studio: StudioRequestDispatcher, patch: EditHostConnectionsRequest
) -> EditHostConnectionsRequest:
    touched = [*patch.remove, *(connection.ends for connection in patch.add)]
    before = filter(None, (studio.graph.stored(*ends) for ends in touched))
    return EditHostConnectionsRequest(
        [replace(connection, cut=False) for connection in before], touched
    )

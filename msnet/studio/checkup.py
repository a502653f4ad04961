"""The doctor's full set of checks."""

from collections.abc import Iterator

from msnet.client.node_socket import NodeSocket
from msnet.control.requests.status import ReadStats, RunDiagnostics
from msnet.studio import missing, opening
from msnet.studio.doctor import DoctorFinding, findings
from msnet.studio.document import StudioDocument
from msnet.studio.snapshot import StudioSnapshot


def run_checks(node: NodeSocket, expected: StudioDocument | None = None) -> Iterator[DoctorFinding]:
    diagnostics, stats = node.ask(RunDiagnostics()), node.ask(ReadStats())
    snapshot = StudioSnapshot(node)
    yield from findings(diagnostics, stats, snapshot.listing)
    yield from missing.absent_ends(snapshot)
    yield from missing.spare_faults(snapshot)
    if expected:
        opening.resolve_addresses(expected, {}, snapshot)
        yield from missing.differences(snapshot, expected)

"""The doctor's full set of checks."""

from collections.abc import Iterator

from msnet.client.node_socket import NodeSocket
from msnet.control.requests.status import ReadStatsRequest, RunDiagnosticsRequest
from msnet.studio import missing, opening
from msnet.studio.doctor import DiagnosticFinding, findings
from msnet.studio.document import StudioFileContents
from msnet.studio.snapshot import StudioSnapshot


def run_checks(
    node: NodeSocket, expected: StudioFileContents | None = None
) -> Iterator[DiagnosticFinding]:
    diagnostics, stats = node.ask(RunDiagnosticsRequest()), node.ask(ReadStatsRequest())
    snapshot = StudioSnapshot(node)
    yield from findings(diagnostics, stats, snapshot.listing)
    yield from missing.absent_ends(snapshot)
    yield from missing.spare_faults(snapshot)
    if expected:
        opening.resolve_addresses(expected, {}, snapshot)
        yield from missing.differences(snapshot, expected)

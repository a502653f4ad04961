"""All that the doctor looks at."""

from collections.abc import Iterator

from msnet.client.node_socket import NodeSocket
from msnet.control.requests.status import ReadStats, RunDiagnostics
from msnet.studio import missing, opening
from msnet.studio.doctor import DoctorFinding, findings
from msnet.studio.document import StudioDocument
from msnet.studio.survey import StudioSnapshot


def check_up(node: NodeSocket, expected: StudioDocument | None = None) -> Iterator[DoctorFinding]:
    examined, stats, survey = (
        node.ask(RunDiagnostics()),
        node.ask(ReadStats()),
        StudioSnapshot(node),
    )
    yield from findings(examined, stats, survey.listing)
    yield from missing.gone(survey)
    yield from missing.without_cover(survey)
    if expected:
        opening.respell(expected, {}, survey)
        yield from missing.unlike(survey, expected)

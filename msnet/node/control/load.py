"""Requests that run load through a node."""

from dataclasses import dataclass, field

from msnet.control.replies import LoadTestProgress
from msnet.control.request import handles
from msnet.control.requests.load import (
    AddLoadTestUsersRequest,
    CloseLoadTestRequest,
    LoadTestProgressRequest,
    OpenLoadTestRequest,
    StartLoadTestRequest,
)
from msnet.errors import MsnetError
from msnet.model.address import host_of, path_of
from msnet.network.studio_access import StudioRequestDispatcher
from msnet.node.control.load_generator import LoadGenerator
from msnet.system.slices import in_slices

_MAX_RUNS = 4


@dataclass(eq=False)
class LoadTestRequestHandlers:
    studio: StudioRequestDispatcher
    runs: dict[str, LoadGenerator] = field(default_factory=dict)

    def _run(self, run: str) -> LoadGenerator:
        if run not in self.runs or self.runs[run].is_closed:
            raise MsnetError(f"{self.studio.name} has dropped the load run. Start it again.")
        return self.runs[run]

    @handles(OpenLoadTestRequest)
    async def open_load(self, _: OpenLoadTestRequest) -> str:
        self.runs = {name: run for name, run in self.runs.items() if not run.is_closed}
        if len(self.runs) >= _MAX_RUNS:
            raise MsnetError(
                f"{self.studio.name} is in {_MAX_RUNS} load runs, the limit. Wait for one to end."
            )
        generator = LoadGenerator(self.studio.router)
        self.runs[generator.name] = generator
        return generator.name

    @handles(AddLoadTestUsersRequest)
    async def add_load_users(self, request: AddLoadTestUsersRequest) -> None:
        sink = request.sink
        if not path_of(sink).startswith("load-"):
            raise MsnetError(f"{sink} is no load sink.")
        await self.studio.ask(
            host_of(sink), LoadTestProgressRequest(path_of(sink))
        )  # proves it is a sink
        await in_slices(self._run(request.run).add_users(request.users, sink))
        await self.studio.settle()

    @handles(StartLoadTestRequest)
    async def start_load(self, request: StartLoadTestRequest) -> None:
        self._run(request.run).start(request.seconds)

    @handles(LoadTestProgressRequest)
    async def report_load(self, request: LoadTestProgressRequest) -> LoadTestProgress:
        return self._run(request.run).report()

    @handles(CloseLoadTestRequest)
    async def close_load(self, request: CloseLoadTestRequest) -> list[tuple[int, int]]:
        generator = self._run(request.run)
        generator.close()
        await self.studio.settle()
        return generator.timing_errors()

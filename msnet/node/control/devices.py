"""The requests of `msnet device`."""

import asyncio
from dataclasses import dataclass

from msnet.control.request import handles
from msnet.control.requests.drivers import DeviceSettingsRequest, FindClockShortfallsRequest
from msnet.errors import MsnetError
from msnet.kernel.look_ahead import CLOCK
from msnet.model.address import host_of
from msnet.model.tables import Value
from msnet.network.studio_access import StudioRequestDispatcher
from msnet.state.device_settings import DeviceSettingsStore
from msnet_protocol.units import MS


@dataclass(eq=False)
class DeviceSettingRequestHandlers:
    studio: StudioRequestDispatcher
    settings: DeviceSettingsStore

    @handles(DeviceSettingsRequest)
    async def change_device_settings(self, request: DeviceSettingsRequest) -> dict[str, Value]:
        address = await self.studio.find(request.address)
        if (host := host_of(address)) != self.studio.name:
            return await self.studio.ask(host, DeviceSettingsRequest(address, request.changes))
        if not (client := self.studio.router.client_at(address)):
            raise MsnetError(f"{address} is a folder. Name a client.")
        await self.settings.change(client, {**request.changes})
        await self.studio.settle()
        return self.settings.of(client)

    @handles(FindClockShortfallsRequest)
    async def find_clock_shortfalls(self, request: FindClockShortfallsRequest) -> list[str]:
        kernel, member = self.studio.kernel, self.studio.graph.members.get(request.address)
        host, found = host_of(request.address), []
        for source in list(kernel.clients.values()):
            spec = source.routes.specs.get((host, member.id)) if member else None
            if spec and (timing := spec.timing_of(CLOCK)) and not source.member.looks_ahead:
                grouping = kernel.grouping_to(host, timing.profile) or 0
                compensation = kernel.delay_to(host, timing.profile) - grouping
                room = timing.delay if host == kernel.host else compensation
                if room < -spec.clock_offset:
                    remedy = "a --delay" if host == kernel.host else "a slower --profile"
                    found.append(
                        f"clock from {source.address} can come only {room / MS:g} ms earlier. Give "
                        f"that connection {remedy}, or take the clock from a `clock` or a `link`"
                    )
            await asyncio.sleep(0)
        return found

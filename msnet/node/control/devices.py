"""The requests of `msnet device`."""

from dataclasses import dataclass

from msnet.control.request import handles
from msnet.control.requests.drivers import DeviceSettingsRequest
from msnet.errors import MsnetError
from msnet.model.address import host_of
from msnet.model.tables import Value
from msnet.network.studio_access import StudioRequestDispatcher
from msnet.state.device_settings import DeviceSettingsStore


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

"""The requests of `msnet device`."""

from dataclasses import dataclass

from msnet.control.request import handles
from msnet.control.requests.drivers import ChangeDeviceSettings
from msnet.errors import MsnetError
from msnet.model.address import host_of
from msnet.model.tables import Value
from msnet.network.studio_access import StudioAccess
from msnet.state.device_settings import DeviceSettings


@dataclass(eq=False)
class DeviceSettingHandlers:
    studio: StudioAccess
    settings: DeviceSettings

    @handles(ChangeDeviceSettings)
    async def change_device_settings(self, request: ChangeDeviceSettings) -> dict[str, Value]:
        address = await self.studio.find(request.address)
        if (host := host_of(address)) != self.studio.name:
            return await self.studio.ask(host, ChangeDeviceSettings(address, request.changes))
        if not (client := self.studio.router.client_at(address)):
            raise MsnetError(f"{address} is a folder. Name a client.")
        await self.settings.change(client, {**request.changes})
        await self.studio.settle()
        return self.settings.of(client)

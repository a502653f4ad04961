"""The requests of `msnet device`."""

from msnet.control import requests
from msnet.errors import MsnetError
from msnet.model.address import host_of
from msnet.model.tables import Value
from msnet.node.control.table import handles
from msnet.node.node import RunningNode


@handles(requests.ChangeDeviceSettings)
async def change_device_settings(
    node: RunningNode, request: requests.ChangeDeviceSettings
) -> dict[str, Value]:
    address = await node.find(request.address)
    if (host := host_of(address)) != node.name:
        return await node.ask(host, requests.ChangeDeviceSettings(address, request.changes))
    if not (client := node.router.client_at(address)):
        raise MsnetError(f"{address} is a folder. Name a client.")
    await node.device_settings.change(client, {**request.changes})
    await node.settle()
    return node.device_settings.of(client)

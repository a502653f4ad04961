"""Panic: real releases for all that is known to be held, and standard messages for the rest."""

from dataclasses import dataclass

from msnet.components.host import ComponentManager
from msnet.control.request import handles
from msnet.control.requests.patching import HostPanicRequest, StudioPanicRequest
from msnet.drivers.manager import DriverManager
from msnet.errors import MsnetError
from msnet.kernel.client import KernelClient
from msnet.log.studio_log import StudioActivityLogger
from msnet.loops.guard import FeedbackLoopBreaker
from msnet.model import address as addresses
from msnet.model.address import host_of, path_of
from msnet.model.steps import Steps
from msnet.network.studio_access import StudioRequestDispatcher
from msnet.system.slices import in_slices
from msnet_protocol.midi.event import Event
from msnet_protocol.midi.held import ALL_NOTES_OFF, ALL_SOUND_OFF, HOLD_PEDALS, RESET_CONTROLLERS

_OUTPUT_ROLES = ("device", "port", "bridge")
_PASS_THROUGH_ROLES = ("component", "map")  # what they lead to gets its own panic messages
_HARD_CONTROLS = (ALL_SOUND_OFF, RESET_CONTROLLERS, ALL_NOTES_OFF)


@dataclass(eq=False)
class PanicRequestHandlers:
    studio: StudioRequestDispatcher
    drivers: DriverManager
    components: ComponentManager
    studio_log: StudioActivityLogger
    guard: FeedbackLoopBreaker

    @handles(StudioPanicRequest)
    async def panic(self, request: StudioPanicRequest) -> list[str]:
        if request.address is None:
            places = {host: f"{host}:" for host in self.studio.graph.directories}
        elif path_of(address := addresses.parse(request.address, self.studio.name)):
            address = await self.studio.find(request.address)
            places = {host_of(address): address}
        else:
            places = {host: f"{host}:" for host in [self.studio.find_host(host_of(address))]}
        answers = await self.studio.ask_all(
            {host: HostPanicRequest(place, request.is_hard) for host, place in places.items()}
        )
        failures = {host: error for host, error in answers.items() if error}
        if request.address is not None and failures:
            raise next(iter(failures.values()))
        return list(failures)

    @handles(HostPanicRequest)
    async def panic_on_host(self, request: HostPanicRequest) -> None:
        if not path_of(request.address):
            self.studio.kernel.context.epochs.forget_earlier()
        await in_slices(self._silence(request))
        self.studio_log.record("panic", address=request.address)
        named = self.studio.router.client_at(request.address)
        if named and (trouble := named.member.output_trouble) and not trouble.is_partial:
            raise MsnetError(str(trouble))
        await self.drivers.wait_for_devices_to_close()

    def _silence(self, request: HostPanicRequest) -> Steps[None]:
        address = request.address
        inside = address.removesuffix("/") + "/" if path_of(address) else address
        for client in list(self.studio.kernel.clients.values()):
            if client.address == address or client.address.startswith(inside):
                self.guard.drop_looping_events(client)
                if client.member.role in _OUTPUT_ROLES and (slot := self.drivers.slot_of(client)):
                    slot.output.wind_down()  # or the releases would wait for a whole bank
                if instance := self.components.instances.get(client.id):
                    instance.silence()
                else:
                    client.input.silence()
                if client.member.role == "map":
                    self.drivers.port_map.silence()
                client.routes.silence()
                _send_standard_messages(client, request.is_hard)
            yield


def _send_standard_messages(client: KernelClient, is_hard: bool) -> None:
    role, controls = client.member.role, []
    if client.surface.as_destination:
        return
    if role in _OUTPUT_ROLES:
        controls = [*sorted(HOLD_PEDALS), *(_HARD_CONTROLS if is_hard else [ALL_NOTES_OFF])]
    elif is_hard and role not in _PASS_THROUGH_ROLES:
        controls = [*_HARD_CONTROLS]
    now = client.timeline.now()
    for channel in range(16) if controls else ():
        for control in controls:
            client.receive(Event(bytes([0xB0 | channel, control, 0]), now))

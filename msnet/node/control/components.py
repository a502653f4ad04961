"""Requests about components, and MAG exchanges with any client that speaks it."""

import asyncio
from dataclasses import dataclass

from msgspec.structs import replace

from msnet.components import registry
from msnet.components.host import ComponentManager
from msnet.control.replies import ComponentTypeDescription
from msnet.control.request import handles
from msnet.control.requests.components import (
    ComponentSettingsRequest,
    ListComponentTypesRequest,
    SendComponentSysExRequest,
    StartComponentRequest,
    StopComponentRequest,
    StoreCombinedComponentRequest,
    ValidateComponentRequest,
)
from msnet.errors import MsnetError
from msnet.kernel.client import KernelClient
from msnet.kernel.stages import StageRank
from msnet.model import address as addresses
from msnet.model.address import host_of, path_of
from msnet.model.state import CombinedComponent
from msnet.model.tables import Value
from msnet.network.studio_access import StudioRequestDispatcher
from msnet.state.state_file import NodeStateFile
from msnet_protocol import mag
from msnet_protocol.midi.event import Event

MAX_COMBINED_COMPONENTS = 256
_MAG_TIMEOUT_SECONDS = 2


@dataclass(eq=False)
class ComponentRequestHandlers:
    studio: StudioRequestDispatcher
    store: NodeStateFile
    components: ComponentManager

    @handles(ListComponentTypesRequest)
    async def list_components(self, _: ListComponentTypesRequest) -> list[ComponentTypeDescription]:
        found = []
        for name in registry.names():
            try:
                found += [] if name in registry.COMBINED_KINDS else [registry.describe(name)]
            except MsnetError as error:
                found.append(ComponentTypeDescription(name, str(error), "", []))
        for name, combined in sorted(self.store.state.recipes.items()):
            found.append(replace(registry.describe(combined.component), name=name))
            await asyncio.sleep(0)
        return found

    @handles(ValidateComponentRequest)
    async def check_component(self, request: ValidateComponentRequest) -> str:
        kind = registry.find(request.component)
        await self.components.check(kind, request.state)
        return kind.signature

    @handles(StoreCombinedComponentRequest)
    async def store_combined_component(self, request: StoreCombinedComponentRequest) -> None:
        name = registry.normalise_name(addresses.checked_name(request.name))
        if name in registry.names():
            raise MsnetError(f"{name} is the name of an installed component. Choose another.")
        async with self.store.transaction() as write_ahead:
            recipes = self.store.state.recipes | {
                name: CombinedComponent(request.component, request.state)
            }
            if len(recipes) > MAX_COMBINED_COMPONENTS:
                raise MsnetError(
                    f"{self.studio.name} has {MAX_COMBINED_COMPONENTS} made components, the limit. "
                    "Reuse a name."
                )
            registry.find(request.component)._checked(request.state, self.components.folder)
            await write_ahead(lambda state: replace(state, recipes=recipes))

    @handles(StartComponentRequest)
    async def start_component(self, request: StartComponentRequest) -> str:
        address = addresses.parse(request.address, self.studio.name)
        component = registry.normalise_name(request.component)
        state, identifier = request.state, request.identifier
        if combined := self.store.state.recipes.get(component):
            if state:
                raise MsnetError(f"{component} has no settings: its inside is hidden.")
            component, state = combined.component, combined.state
        if (host := self.studio.find_host(host_of(address))) != self.studio.name:
            address = f"{host}:{path_of(address)}"
            named = replace(request, component=component, address=address, state=state)
            return await self.studio.ask(host, named)
        if identifier is not None and len(identifier) != mag.IDENTIFIER_BYTES:
            raise MsnetError(f"an identifier has {mag.IDENTIFIER_BYTES} bytes.")
        instance = await self.components.start(
            path_of(address), component, state, identifier, request.is_restored
        )
        await self.studio.settle()
        return instance.client.address

    @handles(StopComponentRequest)
    async def stop_component(self, request: StopComponentRequest) -> None:
        address = await self.studio.find(request.address)
        if host_of(address) != self.studio.name:
            await self.studio.ask(host_of(address), StopComponentRequest(address))
        else:
            await self.components.stop(address)
            await self.studio.settle()

    @handles(ComponentSettingsRequest)
    async def change_settings(self, request: ComponentSettingsRequest) -> dict[str, Value]:
        address = await self.studio.find(request.address)
        if host_of(address) != self.studio.name:
            return await self.studio.ask(host_of(address), replace(request, address=address))
        component = self.components.at(address).component
        if request.changes and not component._settings():
            raise MsnetError(f"{address} has no settings.")
        if request.changes:
            await self.components.set(address, {**request.changes})
        return {
            key: getattr(component, key) for key in component._settings()
        } | component._readings()

    @handles(SendComponentSysExRequest)
    async def send_mag_message(self, request: SendComponentSysExRequest) -> bytes | None:
        client, message = self.studio.router.client_at(request.address), mag.decode(request.message)
        if not client or not client.member.signature or not message:
            raise MsnetError(f"{request.address} is absent, or does not speak MAG.")
        if expected := mag.ANSWERS.get(message.kind):
            return await _ask_client(request.message, client, expected)

        def deliver() -> None:
            client.receive(Event.from_bytes(request.message, date=self.studio.timeline.now()))

        if client.id in self.components.instances:
            await self.store.commit_updates(deliver)
        else:
            deliver()
        await self.studio.settle()
        return None


async def _ask_client(
    question: bytes, client: KernelClient, expected: mag.ComponentSysExKind
) -> bytes:
    answer: asyncio.Future[bytes] = asyncio.get_running_loop().create_future()

    def divert(sent: Event) -> bool:
        is_answer = sent.raw.startswith(mag.PREFIX + bytes([expected])) and not answer.done()
        if is_answer:
            answer.set_result(sent.raw)
        return is_answer

    client.source_stages.set(divert, StageRank.PRIVATE, divert)
    try:
        client.receive(Event.from_bytes(question, date=client.timeline.now()))
        return await asyncio.wait_for(answer, _MAG_TIMEOUT_SECONDS)
    except TimeoutError:
        raise MsnetError(f"{client.address} does not answer.") from None
    finally:
        client.source_stages.remove(divert)

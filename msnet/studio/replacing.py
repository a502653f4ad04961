"""Takes away all that a document does not have. What it has too plays on undisturbed."""

from msnet.control.requests.components import StopComponent
from msnet.control.requests.drivers import RemovePort
from msnet.control.requests.patching import ChangeFolder, Move
from msnet.model.address import last_name, room_of
from msnet.studio.document import StudioDocument
from msnet.studio.survey import StudioSnapshot


def remove_others(survey: StudioSnapshot, document: StudioDocument) -> None:
    _disconnect(survey, document)
    kinds = {entry.address: entry.component for entry in document.components}
    kept = {entry.address for entry in document.named()}
    clients = survey.clients.items()
    survey.ask_each(
        {
            address: StopComponent(address)
            for address, client in clients
            if client.role == "component" and kinds.get(address) != client.component
        }
    )
    ports = [address for address, c in clients if c.role == "port" and address not in kept]
    survey.ask_each({address: RemovePort(last_name(address)) for address in ports})
    for address, client in clients:
        is_misplaced = client.role == "device" and room_of(address) and address not in kept
        if is_misplaced and survey.can_reach(address):
            with survey.noting_problems(address):
                survey.node.ask(Move(address, "/"))
    for address in sorted((folder.address for folder in survey.listing.folders), reverse=True):
        if address not in kept and survey.can_reach(address):
            with survey.noting_problems(address):
                survey.node.ask(ChangeFolder("remove", address))
    survey.look()


def _disconnect(survey: StudioSnapshot, document: StudioDocument) -> None:
    kept = {(saved.source, saved.destination) for saved in document.connections}
    stored = ((c.source, c.destination) for c in survey.listing.connections if not c.temporary)
    survey.patch([], [ends for ends in stored if ends not in kept])

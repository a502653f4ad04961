"""Removal of all that a document does not have. The rest plays on undisturbed."""

from msnet.control.requests.components import StopComponentRequest
from msnet.control.requests.drivers import RemoveVirtualPortRequest
from msnet.control.requests.patching import ChangeClientFolderRequest, MoveToFolderRequest
from msnet.model.address import enclosing_folder, last_name
from msnet.studio.document import StudioFileContents
from msnet.studio.snapshot import StudioSnapshot


def remove_others(snapshot: StudioSnapshot, document: StudioFileContents) -> None:
    _disconnect(snapshot, document)
    kinds = {entry.address: entry.component for entry in document.components}
    kept = {entry.address for entry in document.named()}
    clients = snapshot.clients.items()
    snapshot.ask_each(
        {
            address: StopComponentRequest(address)
            for address, client in clients
            if client.role == "component" and kinds.get(address) != client.component
        }
    )
    ports = [address for address, c in clients if c.role == "port" and address not in kept]
    snapshot.ask_each({address: RemoveVirtualPortRequest(last_name(address)) for address in ports})
    for address, client in clients:
        is_misplaced = client.role == "device" and enclosing_folder(address) and address not in kept
        if is_misplaced and snapshot.can_reach(address):
            with snapshot.catching_problems(address):
                snapshot.node.ask(MoveToFolderRequest(address, "/"))
    for address in sorted((folder.address for folder in snapshot.listing.folders), reverse=True):
        if address not in kept and snapshot.can_reach(address):
            with snapshot.catching_problems(address):
                snapshot.node.ask(ChangeClientFolderRequest("remove", address))
    snapshot.refresh()


def _disconnect(snapshot: StudioSnapshot, document: StudioFileContents) -> None:
    kept = {(saved.source, saved.destination) for saved in document.connections}
    stored = ((c.source, c.destination) for c in snapshot.listing.connections if not c.temporary)
    snapshot.patch([], [ends for ends in stored if ends not in kept])

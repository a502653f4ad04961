"""Page jobs about the whole studio: its document, the doctor, and joining another."""

from pathlib import Path

from msnet.client.node_socket import NodeSocket
from msnet.control.requests.status import ListHostsRequest, ListNearbyNonMembersRequest
from msnet.errors import MsnetError
from msnet.model.history import ChangeLabel
from msnet.studio import document, opening, saving
from msnet.studio.checkup import run_checks
from msnet.studio.members import joining
from msnet.system import config
from msnet.system.home import ConfigAndStatePaths
from msnet.web.jobs.job import WebJobRequest
from msnet.web.wording import for_page
from msnet_netdriver import loop
from msnet_netdriver.transport import TransportError
from msnet_protocol.lan.wire import DEFAULT_PORT
from msnet_protocol.pairing.code import PairingCode

# The doctor's faults that the page has a button for, and the view that has it.
_MENDED_IN = {
    **dict.fromkeys(("host_gone", "client_gone", "spare_playing", "spare_absent"), "health"),
    **dict.fromkeys(("not_a_member", "damaged_key", "bridge_refusal"), "members"),
    **dict.fromkeys(("cue_lost", "dump_lost"), "log"),
}


class WebSaveStudioRequest(WebJobRequest):
    def run(self, node: NodeSocket) -> object:
        saved, problems = saving.save(node)
        return {"text": document.encode(saved).decode(), "problems": [*map(for_page, problems)]}


class WebLoadStudioRequest(WebJobRequest):
    name: str
    content: bytes
    replace: bool

    def run(self, node: NodeSocket) -> list[str]:
        saved = document.decode(self.content, Path(self.name))
        title = opening.title_of_opening(self.name, self.replace)
        node.session.change = ChangeLabel().titled(title)
        return opening.open_studio(node, saved, {}, with_state=True, replaces=self.replace)


class WebRunDiagnosticsRequest(WebJobRequest):
    """The doctor's findings. A remedy keeps its command only if the page has no button for it."""

    def run(self, node: NodeSocket) -> object:
        return [
            {
                "cause": for_page(cause) if fault in _MENDED_IN else cause,
                "remedy": "" if fault in _MENDED_IN else remedy,
                "view": _MENDED_IN.get(fault, ""),
            }
            for fault, cause, remedy in run_checks(node)
        ]


class WebListNearbyRequest(WebJobRequest):
    def run(self, node: NodeSocket) -> object:
        return [
            {"cause": each.cause, "remedy": "" if each.reason == "wrong_key" else each.remedy}
            for each in node.ask(ListNearbyNonMembersRequest())
        ]


class WebJoinStudioRequest(WebJobRequest):
    code: str
    peer: str  # the inviting machine, or empty to look for it

    def run(self, node: NodeSocket) -> object:
        try:
            code = PairingCode.parse(self.code)
        except ValueError as error:
            raise MsnetError(f"that is no code: {error}.") from None
        peers = [config.parse_endpoint(self.peer, DEFAULT_PORT)] if self.peer else []
        notes, own = list[str](), node.ask(ListHostsRequest())[0].name
        try:
            entered = loop.run(joining.join(ConfigAndStatePaths(), code, peers, notes, own))
        except (MsnetError, TransportError) as error:
            raise MsnetError(" ".join([str(error), *map(for_page, notes)])) from None
        return {"host": entered.host, "notes": [*map(for_page, notes)]}

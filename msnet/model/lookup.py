"""From what a user typed to the address that they meant."""

from msnet.errors import MsnetError, did_you_mean
from msnet.model import address as addresses
from msnet.model.address import escape, host_of, path_of, unescape
from msnet.model.graph import Graph


def find_host(graph: Graph, name: str) -> str:
    matches = _best_matches(name, {host: host for host in graph.directories})
    if len(matches) == 1:
        return matches[0]
    hint = did_you_mean(name, graph.directories) or f" Present: {', '.join(graph.directories)}."
    raise MsnetError(f"no host named {name} is in the studio.{hint} See `msnet hosts`.")


def match(graph: Graph, text: str, local_host: str) -> str:
    """The present address that `text` names, whole or in part; failing that, `text` as spelt."""
    address = addresses.parse(text, local_host)
    if graph.is_present(address) or not path_of(address):
        return address
    hosts = _best_matches(
        host_of(address), {host: host for host in graph.directories}, in_part=False
    )
    host = hosts[0] if len(hosts) == 1 else host_of(address)
    side = "/" if addresses.is_inner_side(address) else ""
    candidates = {
        candidate + side: unescape(member.path)
        for candidate, member in graph.members.items()
        if host_of(candidate) == host and graph.is_present(candidate + side)
        if not graph.is_hidden(candidate)
    }
    matches = _best_matches(unescape(path_of(address)).removesuffix("/"), candidates)
    if len(matches) > 1:
        raise MsnetError(f"{address} could be {' or '.join(matches[:5])}. Give more of the name.")
    if not matches and host not in graph.directories:
        # A JACK or ALSA name, typed with its own colon.
        whole = f"{local_host}:{escape(text.strip())}"
        if whole in graph.members:
            return whole
    return matches[0] if matches else f"{host}:{path_of(address)}"


def find(graph: Graph, text: str, local_host: str) -> str:
    """Like `match`, but it has to be present."""
    address = match(graph, text, local_host)
    if not graph.is_present(address):
        address = match(
            graph, f"{find_host(graph, host_of(address))}:{path_of(address)}", local_host
        )
    if not graph.is_present(address):
        raise MsnetError(f"there is no {address}.{suggestion(graph, address)} See `msnet list`.")
    return address


def suggestion(graph: Graph, address: str) -> str:
    visible = [candidate for candidate in graph.members if not graph.is_hidden(candidate)]
    by_path = {path_of(c): c for c in sorted(visible, key=lambda c: host_of(c) == host_of(address))}
    close = did_you_mean(path_of(address), by_path).removeprefix(" Did you mean ").removesuffix("?")
    return f" Did you mean {by_path[close]}?" if close else ""


def _best_matches(wanted: str, names: dict[str, str], in_part: bool = True) -> list[str]:
    """The keys whose names are `wanted`; or are but for letter case; or else contain it."""
    folded = wanted.casefold()
    return (
        [key for key, name in names.items() if name == wanted]
        or [key for key, name in names.items() if name.casefold() == folded]
        or [key for key, name in names.items() if in_part and folded in name.casefold()]
    )

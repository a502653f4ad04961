"""Resolves what a user typed to the address that they meant."""

from msnet.errors import MsnetError, closest, did_you_mean
from msnet.model import address as addresses
from msnet.model import nearby
from msnet.model.address import escape, host_of, path_of, unescape
from msnet.model.graph import StudioGraph
from msnet.model.steps import Steps, collect


def find_host(graph: StudioGraph, name: str) -> str:
    refuse_nearby(graph, name)
    matches = _best_matches(name, {host: host for host in graph.directories})
    if len(matches) == 1:
        return matches[0]
    hint = did_you_mean(name, graph.directories) or f" Present: {', '.join(graph.directories)}."
    raise MsnetError(f"no host named {name} is in the studio.{hint} See `msnet hosts`.")


def refuse_nearby(graph: StudioGraph, name: str) -> None:
    """Raise if the name is no member's, but that of a nearby node that could be let in."""
    is_member = name.casefold() in map(str.casefold, graph.directories)
    if not is_member and (found := nearby.named(graph.nearby(), name)):
        raise MsnetError(str(found))


def match(graph: StudioGraph, text: str, local_host: str) -> Steps[str]:
    """Return the present address that `text` names, whole or in part, or else `text` as typed."""
    address = addresses.parse(text, local_host)
    if graph.is_present(address) or not path_of(address):
        return address
    hosts = _best_matches(
        host_of(address), {host: host for host in graph.directories}, in_part=False
    )
    host = hosts[0] if len(hosts) == 1 else host_of(address)
    side = "/" if addresses.is_inner_side(address) else ""
    candidates, labels, aliases = {}, {}, {}
    members = graph.directories[host].members.copy() if host in graph.directories else {}
    for path, member in members.items():
        if graph.is_present(f"{host}:{path}{side}") and not graph.is_hidden(f"{host}:{path}"):
            candidates[f"{host}:{path}{side}"] = unescape(path)
            if member.label:
                labels[f"{host}:{path}"] = member.label
            if member.alias:
                aliases[f"{host}:{path}"] = unescape(member.alias)
        yield
    wanted = unescape(path_of(address)).removesuffix("/")
    matches = (
        _best_matches(wanted, candidates, in_part=False)
        or _best_matches(wanted, labels, in_part=False)
        or _best_matches(wanted, candidates)
        or _best_matches(wanted, labels)
        or _best_matches(wanted, aliases)
    )
    if len(matches) > 1:
        raise MsnetError(f"{address} could be {' or '.join(matches[:5])}. Give more of the name.")
    if not matches and host not in graph.directories:
        # A JACK or ALSA name, typed with its own colon.
        whole = f"{local_host}:{escape(text.strip())}"
        for member in list(graph.directories[local_host].members.values()):
            if path_of(whole) in (member.path, member.alias, escape(member.label)):
                return f"{local_host}:{member.path}"
            yield
    return matches[0] if matches else f"{host}:{path_of(address)}"


def find(graph: StudioGraph, text: str, local_host: str) -> Steps[str]:
    """Return the address as `match` does, but raise if it is not present."""
    address = yield from match(graph, text, local_host)
    if not graph.is_present(address):
        corrected = f"{find_host(graph, host_of(address))}:{path_of(address)}"
        address = yield from match(graph, corrected, local_host)
    if not graph.is_present(address):
        hint = yield from suggestion(graph, address)
        raise MsnetError(f"there is no {address}.{hint} See `msnet list`.")
    return address


def suggestion(graph: StudioGraph, address: str) -> Steps[str]:
    """Return a hint to add to a message that says that the address is absent."""
    host = host_of(address)
    if host not in graph.directories and (found := nearby.named(graph.nearby(), host)):
        return f" {found}"
    by_path: dict[str, str] = {}
    for candidate in list(graph.members):
        is_preferred = path_of(candidate) not in by_path or host_of(candidate) == host_of(address)
        if is_preferred and not graph.is_hidden(candidate):
            by_path[path_of(candidate)] = candidate
        yield
    close = yield from closest_in_steps(path_of(address), list(by_path))
    return f" Did you mean {by_path[close]}?" if close else ""


def closest_in_steps(word: str, choices: list[str]) -> Steps[str | None]:
    best = None
    for choice in (yield from collect(closest(word, [choice]) for choice in choices)):
        best = closest(word, [choice, best or choice])
        yield
    return best


def _best_matches(wanted: str, names: dict[str, str], in_part: bool = True) -> list[str]:
    """Return the keys whose names equal `wanted`; or else ignoring case; or else contain it."""
    folded = wanted.casefold()
    return (
        [key for key, name in names.items() if name == wanted]
        or [key for key, name in names.items() if name.casefold() == folded]
        or [key for key, name in names.items() if in_part and folded in name.casefold()]
    )

"""Edits of the mirrors in a node's state."""

from collections.abc import Collection

from msgspec.structs import replace

from msnet.model.address import host_of, on_renamed_host
from msnet.model.state import PersistentNodeState, PortMirror


def without_ports(
    state: PersistentNodeState, names: Collection[str], hosts: Collection[str] = ()
) -> PersistentNodeState:
    """Remove ports. Their hosts, and `hosts`, are no longer mirrored, or they would come back."""
    ended = {*hosts, *(host_of(m.instrument) for name, m in state.mirrors.items() if name in names)}
    ended &= set(state.mirrored_hosts)
    mirrors = {
        name: PortMirror(each.instrument) if host_of(each.instrument) in ended else each
        for name, each in state.mirrors.items()
        if name not in names
    }
    return replace(
        state,
        ports=[name for name in state.ports if name not in names],
        mirrors=mirrors,
        mirrored_hosts=[host for host in state.mirrored_hosts if host not in ended],
    )


def with_mirrors_renamed(state: PersistentNodeState, old: str, new: str) -> PersistentNodeState:
    """Follow a host to its new name. One that is forgotten has none, and keeps its ports."""
    if not new:
        return without_ports(state, (), [old])
    mirrors = {
        name: replace(each, instrument=on_renamed_host(each.instrument, old, new))
        for name, each in state.mirrors.items()
    }
    hosts = dict.fromkeys(new if host == old else host for host in state.mirrored_hosts)
    return replace(state, mirrors=mirrors, mirrored_hosts=list(hosts))

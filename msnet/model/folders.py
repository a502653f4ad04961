"""The folder rule: a client connects only to itself, its siblings and its folder's inner side."""

import itertools
import shlex

from msnet.errors import MsnetError
from msnet.model.address import enclosing_folder


def hops(source: str, destination: str) -> list[tuple[str, str]]:
    """Return the connections that lead from one end to the other within the rule."""
    leaving, entering = _enclosing_sides(source), _enclosing_sides(destination)
    ends = [source]
    for side in leaving:
        if side not in entering:
            ends += [side, side[:-1]]
    for side in reversed(entering):
        if side not in leaving:
            ends += [side[:-1], side]
    ends.append(destination)
    return list(zip(ends[::2], ends[1::2], strict=True))


def suggested_hops(source: str, destination: str) -> list[tuple[str, str]]:
    """Return the hops to suggest. A folder patched to its own contents means its inner side."""
    return [(start, end) for start, end in hops(source, destination) if start != end]


def check_connection(source: str, destination: str) -> None:
    if enclosing_folder(source) != enclosing_folder(destination):
        advice = ", then ".join(
            f"connect {shlex.join(hop)}" for hop in suggested_hops(source, destination)
        )
        raise MsnetError(
            f"{source} -> {destination} crosses a folder's boundary: a client connects only to "
            f"itself, its siblings and its folder's inner side. Route it instead: {advice}."
        )


def _enclosing_sides(address: str) -> list[str]:
    """Return the enclosing folders' inner sides, innermost first, without the root."""
    sides = itertools.accumulate(enclosing_folder(address).split("/")[:-1], lambda a, b: f"{a}/{b}")
    return [f"{side}/" for side in sides][::-1]

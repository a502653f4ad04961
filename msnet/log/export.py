"""The events of a log as tracks, one for each source."""

from collections import Counter, defaultdict
from collections.abc import Iterable

from msnet.log.reading import LogLine
from msnet.model.address import host_of
from msnet_protocol.midi.event import Event


def tracks_of(lines: Iterable[LogLine]) -> dict[str, list[Event]]:
    """Return each source's events, dated by the time of day.

    An event that went to several destinations at once counts once.
    """
    seen = defaultdict[str, defaultdict[str, list[Event]]](lambda: defaultdict(list))
    counts = Counter[tuple[str, str, Event, str]]()  # also for each destination
    for line in lines:
        if event := line.event:
            source, destination = str(line.details["source"]), str(line.details["destination"])
            here, anywhere = ((source, line.node, event, to) for to in (destination, ""))
            counts[here] += 1
            if counts[here] > counts[anywhere]:
                counts[anywhere] += 1
                seen[source][line.node].append(event)
    # A source's own host has logged all that it played. Failing that, take the fullest log.
    return {
        source: by_node.get(host_of(source)) or max(by_node.values(), key=len)
        for source, by_node in sorted(seen.items())
    }

"""Writes each takeover to the log, on every host."""

from msnet.log.studio_log import StudioActivityLogger
from msnet.model.change import Change
from msnet.routing.router import RouteManager
from msnet.show.model.records import ActiveFailoverSource
from msnet.show.store.replica import ShowReplica


def log_takeovers(router: RouteManager, replica: ShowReplica, log: StudioActivityLogger) -> None:
    """Log every takeover from now on. Call this once the stored show is in force."""
    known = replica.show

    def follow(_: list[Change]) -> None:
        nonlocal known
        earlier, known = known, replica.show
        for choice in known.all(ActiveFailoverSource) if earlier is not known else ():
            old = earlier.get(ActiveFailoverSource, choice.key)
            if (old.playing if old else choice.main) != choice.playing:
                cause = choice.cause or "by hand"
                log.record("takeover", main=choice.main, playing=choice.playing, cause=cause)

    router.change_listeners.append(follow)

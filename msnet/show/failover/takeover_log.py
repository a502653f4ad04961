"""Writes each takeover to the log, on every host."""

from msnet.log.studio_log import StudioLog
from msnet.model.change import Change
from msnet.routing.router import Router
from msnet.show.model.parts import FailoverChoice
from msnet.show.store.replica import ShowReplica


def log_takeovers(router: Router, replica: ShowReplica, log: StudioLog) -> None:
    """Log every takeover from now on. Call this once the stored show is in force."""
    known = replica.show

    def follow(_: list[Change]) -> None:
        nonlocal known
        earlier, known = known, replica.show
        for choice in known.all(FailoverChoice) if earlier is not known else ():
            old = earlier.get(FailoverChoice, choice.key)
            if (old.playing if old else choice.main) != choice.playing:
                cause = choice.cause or "by hand"
                log.record("takeover", main=choice.main, playing=choice.playing, cause=cause)

    router.change_listeners.append(follow)

"""Decides which scene is current when hosts that meet have different ones.

The larger side keeps its own, and on a tie the one that has run longer. Each host counts for
itself. It sees its own side whole and at most all of any other, so the largest never gives way.
"""

import asyncio
import contextlib
from collections import defaultdict

from msnet.errors import MsnetError
from msnet.model.scene_change import NO_SCENE_CHANGE, SceneChange
from msnet.model.state import StateStore
from msnet.model.steps import Steps
from msnet.network.remote_requests import RemoteRequests
from msnet.routing.router import Router
from msnet.show.scenes.requests import CompareScene, SceneComparison
from msnet.show.scenes.switcher import SceneSwitcher
from msnet.show.store.network_split import SAME_START, STARTING_TIME, NetworkSplitTracker
from msnet.show.store.replica import ShowReplica
from msnet.system.coalescing_task import CoalescingTask
from msnet_protocol.units import MS, SECOND

RECENT_CALL = 60 * SECOND
_GATHERING_TIME = 1500 * MS  # for the rest of the hosts, when a switch comes back
_MEETING_TIME = 10 * SECOND
_FIRST_REST, _LONGEST_REST = 10 * MS, 500 * MS

Groups = dict[SceneChange, list[str]]  # the hosts that hold each


class SceneConflictResolver:
    def __init__(
        self,
        router: Router,
        remote: RemoteRequests,
        replica: ShowReplica,
        switcher: SceneSwitcher,
        sides: NetworkSplitTracker,
        store: StateStore,
    ) -> None:
        self._router = router
        self._remote = remote
        self._replica = replica
        self._switcher = switcher
        self._sides = sides
        self._store = store
        self._agreeing = CoalescingTask(self._agree)
        router.followers.append(self._follow)

    def close(self) -> None:
        self._agreeing.stop()

    def answer(self, request: CompareScene) -> SceneComparison:
        switcher, theirs = self._switcher, (request.cue, request.age_us)
        takes_it = self._was_missed(*theirs, request.host) or self._is_recent_call(*theirs)
        return SceneComparison(
            switcher.cue, switcher.age, takes_it or switcher.awaited == request.cue
        )

    def _groups(self) -> Groups:
        groups, directories = defaultdict(list), self._router.graph.directories
        for host in self._sides.present:
            is_own = host == self._router.host
            groups[
                self._switcher.cue if is_own else directories[host].cue or NO_SCENE_CHANGE
            ].append(host)
        return dict(groups)

    def _follow(self) -> Steps[None]:
        own = self._switcher.cue
        if any(
            (each.cue or NO_SCENE_CHANGE) != own for each in self._router.graph.directories.values()
        ):
            self._agreeing.start()
        yield

    async def _agree(self) -> None:
        began_at, rest, last = self._router.timeline.now(), _FIRST_REST, None
        while len(groups := self._groups()) > 1:
            rest, last = min(2 * rest, _LONGEST_REST) if groups == last else _FIRST_REST, groups
            with contextlib.suppress(MsnetError):
                await self._compare(groups, self._router.timeline.now() - began_at)
            await asyncio.sleep(rest / SECOND)

    async def _compare(self, groups: Groups, waited: int) -> None:
        switcher, own = self._switcher, self._switcher.cue
        strongest = self._strongest(groups, waited) if self._are_enough_here(groups) else None
        for cue, hosts in groups.items():
            is_lagging = switcher.is_just_called and not cue.follows(own)
            if cue == own or is_lagging or not (cue == strongest or cue.follows(own)):
                continue
            if not (host := next(filter(self._replica.has_all_of, hosts), None)):
                continue
            answer = await self._remote.ask(
                host, CompareScene(self._router.host, own, switcher.age)
            )
            if switcher.cue != own or answer.cue != cue:
                return
            if (
                self._was_missed(cue, answer.age_us, host)
                or (strongest == own and self._is_recent_call(cue, answer.age_us))
                or (strongest == cue and not answer.takes_yours)
            ):
                switcher.catch_up(cue, answer.age_us)
                return

    def _was_missed(self, cue: SceneChange, age: int, host: str) -> bool:
        """It was called while that host was with us, and only the word of it was lost."""
        is_here = host in self._sides.present
        together = self._router.timeline.now() - self._sides.met_at(host) if is_here else 0
        return cue.follows(self._switcher.cue) and age < together

    def _is_recent_call(self, cue: SceneChange, age: int) -> bool:
        """Of a scene that we had then, and we have called none since we parted."""
        was_known = not cue.is_nominal and self._replica.held_for(cue) > age
        return cue.follows(self._switcher.cue) and age < RECENT_CALL and was_known

    def _are_enough_here(self, groups: Groups) -> bool:
        """Not while hosts that may be about to arrive could change the count."""
        present, now = self._sides.present, self._router.timeline.now()
        absent = len(set(self._store.state.known_hosts) - set(present))
        *_, second, first = sorted(map(len, groups.values()))
        has_gathered = now - max(map(self._sides.met_at, present)) > _GATHERING_TIME
        return not absent or first - second > absent or has_gathered

    def _strongest(self, groups: Groups, waited: int) -> SceneChange:
        sides, now, own = self._sides, self._router.timeline.now(), self._switcher.cue
        met_at = max(sides.met_at(h) for cue, hosts in groups.items() if cue != own for h in hosts)
        started_by = met_at - STARTING_TIME if now - met_at < _MEETING_TIME else now
        sizes = {
            cue: (sum(sides.started_at(host) <= started_by for host in hosts), len(hosts))
            for cue, hosts in groups.items()
        }
        others = max(len(hosts) for cue, hosts in groups.items() if cue != NO_SCENE_CHANGE)
        if NO_SCENE_CHANGE in sizes and sizes[NO_SCENE_CHANGE][0] <= others:
            del sizes[NO_SCENE_CHANGE]  # having no scene takes a majority
        largest = [cue for cue in sizes if sizes[cue] == max(sizes.values())]
        starts = {cue: min(map(sides.started_at, groups[cue])) for cue in largest}
        # The margin grows, or two hosts that measure either side of it would never agree.
        latest_start = min(starts.values()) + SAME_START * (1 + waited // (3 * SECOND))
        return max((cue for cue in largest if starts[cue] <= latest_start), key=lambda c: c.stamp)

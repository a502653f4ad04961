"""Decides which scene of each list is current when hosts that meet have different ones.

The larger side keeps its own, and on a tie the one that has run longer. Each host counts for
itself. It sees its own side whole and at most all of any other, so the largest never gives way.
"""

import asyncio
import contextlib
from collections import defaultdict

from msnet.errors import MsnetError
from msnet.model.scene_change import NO_CURRENT_SCENES, NO_SCENE_CHANGE, SceneChange
from msnet.model.state import NodeStateStore
from msnet.model.steps import Steps
from msnet.network.remote_requests import RemoteRequestChannel
from msnet.routing.router import RouteManager
from msnet.show.scenes.cursor import SceneListCursor
from msnet.show.scenes.requests import CompareCurrentSceneReply, CompareCurrentSceneRequest
from msnet.show.scenes.switcher import SceneSwitcher
from msnet.show.store.network_split import SAME_START, STARTING_TIME, NetworkSplitTracker
from msnet.show.store.replica import ShowReplica
from msnet.system.coalescing_task import CoalescingTask
from msnet_protocol.units import MS, SECOND

RECENT_CALL = 60 * SECOND
_GATHERING_TIME = 1500 * MS  # for the other hosts, when a network switch comes back
_MEETING_TIME = 10 * SECOND
_FIRST_RETRY, _MAX_RETRY = 10 * MS, 500 * MS

Groups = dict[SceneChange, list[str]]  # the hosts, by their current scene change


class SceneConflictResolver:
    def __init__(
        self,
        router: RouteManager,
        remote: RemoteRequestChannel,
        replica: ShowReplica,
        switcher: SceneSwitcher,
        splits: NetworkSplitTracker,
        store: NodeStateStore,
    ) -> None:
        self._router = router
        self._remote = remote
        self._replica = replica
        self._switcher = switcher
        self._splits = splits
        self._store = store
        self._resolving = CoalescingTask(self._resolve)
        router.change_hooks.append(self._follow)

    def close(self) -> None:
        self._resolving.stop()

    def answer(self, request: CompareCurrentSceneRequest) -> CompareCurrentSceneReply:
        cursor, theirs = self._switcher.cursor(request.part), (request.cue, request.age_us)
        takes_it = self._was_missed(cursor, *theirs, request.host) or self._is_recent_call(
            cursor, *theirs
        )
        return CompareCurrentSceneReply(
            cursor.change, cursor.age, takes_it or cursor.awaited == request.cue
        )

    def _groups(self, part: str) -> Groups:
        groups, directories = defaultdict(list), self._router.graph.directories
        for host in self._splits.present:
            current = (
                self._switcher.epoch.current if host == self._router.host else directories[host].cue
            )
            groups[(current or NO_CURRENT_SCENES).in_list(part)].append(host)
        return dict(groups)

    def _disputes(self) -> dict[str, Groups]:
        """Return the groups of each list in which the hosts differ."""
        by_list = ((part, self._groups(part)) for part in self._replica.show.lists)
        return {part: groups for part, groups in by_list if len(groups) > 1}

    def _follow(self) -> Steps[None]:
        own, directories = self._switcher.epoch.current, self._router.graph.directories
        if any((each.cue or NO_CURRENT_SCENES) != own for each in directories.values()):
            self._resolving.start()
        yield

    async def _resolve(self) -> None:
        began_at, interval, last = self._router.timeline.now(), _FIRST_RETRY, None
        while disputes := self._disputes():
            interval = min(2 * interval, _MAX_RETRY) if disputes == last else _FIRST_RETRY
            last = disputes
            for part in disputes:
                with contextlib.suppress(MsnetError):
                    waited = self._router.timeline.now() - began_at
                    await self._compare(self._switcher.cursor(part), waited)
            await asyncio.sleep(interval / SECOND)

    async def _compare(self, cursor: SceneListCursor, waited: int) -> None:
        if len(groups := self._groups(cursor.part)) < 2:
            return
        own = cursor.change
        strongest = self._strongest(own, groups, waited) if self._are_enough_here(groups) else None
        for change, hosts in groups.items():
            is_lagging = cursor.is_just_called and not change.follows(own)
            if change == own or is_lagging or not (change == strongest or change.follows(own)):
                continue
            if not (host := next(filter(self._replica.has_all_of, hosts), None)):
                continue
            request = CompareCurrentSceneRequest(self._router.host, own, cursor.age, cursor.part)
            answer = await self._remote.ask(host, request)
            if cursor.change != own or answer.cue != change:
                return
            if (
                self._was_missed(cursor, change, answer.age_us, host)
                or (strongest == own and self._is_recent_call(cursor, change, answer.age_us))
                or (strongest == change and not answer.takes_yours)
            ):
                self._switcher.catch_up(cursor.part, change, answer.age_us)
                return

    def _was_missed(
        self, cursor: SceneListCursor, change: SceneChange, age: int, host: str
    ) -> bool:
        """Return whether it was called while that host was with us, but its announcement lost."""
        is_here = host in self._splits.present
        together = self._router.timeline.now() - self._splits.met_at(host) if is_here else 0
        return change.follows(cursor.change) and age < together

    def _is_recent_call(self, cursor: SceneListCursor, change: SceneChange, age: int) -> bool:
        """Return whether it lately called a scene that we had, and we have called none since."""
        was_known = not change.is_nominal and self._replica.held_for(change) > age
        return change.follows(cursor.change) and age < RECENT_CALL and was_known

    def _are_enough_here(self, groups: Groups) -> bool:
        """Return whether to decide now: not while hosts yet to arrive could change the count."""
        present, now = self._splits.present, self._router.timeline.now()
        absent = len(set(self._store.state.known_hosts) - set(present))
        *_, second, first = sorted(map(len, groups.values()))
        has_gathered = now - max(map(self._splits.met_at, present)) > _GATHERING_TIME
        return not absent or first - second > absent or has_gathered

    def _strongest(self, own: SceneChange, groups: Groups, waited: int) -> SceneChange:
        splits, now = self._splits, self._router.timeline.now()
        met_at = max(splits.met_at(h) for c, hosts in groups.items() if c != own for h in hosts)
        started_by = met_at - STARTING_TIME if now - met_at < _MEETING_TIME else now
        sizes = {
            change: (sum(splits.started_at(host) <= started_by for host in hosts), len(hosts))
            for change, hosts in groups.items()
        }
        others = max(len(hosts) for change, hosts in groups.items() if change != NO_SCENE_CHANGE)
        if NO_SCENE_CHANGE in sizes and sizes[NO_SCENE_CHANGE][0] <= others:
            del sizes[NO_SCENE_CHANGE]  # having no scene takes a majority
        largest = [change for change in sizes if sizes[change] == max(sizes.values())]
        starts = {change: min(map(splits.started_at, groups[change])) for change in largest}
        # The margin grows, or two hosts that measure either side of it would never agree.
        latest_start = min(starts.values()) + SAME_START * (1 + waited // (3 * SECOND))
        return max((c for c in largest if starts[c] <= latest_start), key=lambda c: c.stamp)

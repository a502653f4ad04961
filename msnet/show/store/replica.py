"""This host's copy of the show: on disk, and in step with the other hosts'.

Each host publishes the digest of its copy. Whoever sees another fetches the versions that it lacks.
"""

import asyncio
import contextlib
import logging
from collections.abc import AsyncIterator, Callable, Collection, Mapping
from pathlib import Path

from cachetools import FIFOCache
from msgspec import Raw
from msgspec.structs import replace

from msnet.errors import MsnetError
from msnet.model.address import host_of
from msnet.model.change import Change
from msnet.model.directory import ClientDirectoryDelta
from msnet.model.history import ChangeLabel, ChangeRecorder, as_change
from msnet.model.scene_change import NO_CURRENT_SCENES, CurrentScenes, SceneChange
from msnet.model.stamps import LogicalTimestampGenerator
from msnet.model.state import FailoverMainConnections, NodeStateStore
from msnet.model.steps import Steps
from msnet.network.remote_requests import RemoteRequestChannel
from msnet.routing.router import RouteManager
from msnet.show.model.checks import check_version, check_whole_show
from msnet.show.model.edits import versions_for
from msnet.show.model.records import MAX_SHOW_BYTES, Changes, Scene, ShowRecord
from msnet.show.model.references import check_references
from msnet.show.model.table import ShowSnapshot
from msnet.show.model.versions import CONTENT, FieldEditStamp, VersionedShowRecord
from msnet.show.store import file
from msnet.show.store.keep_playing import to_put_back
from msnet.show.store.network_split import NetworkSplitTracker, outweighs
from msnet.show.store.requests import (
    FetchMissingShowEditsRequest,
    NetworkPartitionInfo,
    ReadNetworkPartitionRequest,
)
from msnet.state.state_file import write_or_refuse
from msnet.system.coalescing_task import CoalescingTask
from msnet.system.disk import DiskIoThread
from msnet.system.slices import in_slices
from msnet_protocol.lan.discovery.members import MAX_HOSTS
from msnet_protocol.units import NEVER

MAX_REMOVED = 4096  # records whose removal is remembered, for the hosts that were away
_PAGE_BYTES = 16_384
_RETRY_SECONDS = 2
_MAX_DIGESTS = 1024

log = logging.getLogger(__name__)


class ShowReplica:
    def __init__(
        self,
        router: RouteManager,
        remote: RemoteRequestChannel,
        splits: NetworkSplitTracker,
        store: NodeStateStore,
        stamps: LogicalTimestampGenerator,
        folder: Path,
        disk: DiskIoThread,
        elapsed: Callable[[], int],
    ) -> None:
        self.show = ShowSnapshot()
        self.recorder = ChangeRecorder[ShowSnapshot]()
        self.stored_records: list[Raw] = []  # of the history, as the file had them
        self.problem = ""  # why what is in force is not on the disk
        self.current_scenes: Callable[[], CurrentScenes] = lambda: NO_CURRENT_SCENES
        self._router = router
        self._remote = remote
        self._splits = splits
        self._store = store
        self._synced_hosts: set[str] = set()  # hosts whose whole show we have merged since we met
        self._ever_synced_hosts = FIFOCache[str, None](MAX_HOSTS)
        self._stamps = stamps
        self._path = folder / file.FILE_NAME
        self._disk = disk
        self._elapsed = elapsed
        self._lines: dict[int, bytes] = {}  # by stamp
        self._held_since: dict[int, int] = {}  # each save of a scene, by its stamp
        self._merged_digests = FIFOCache[int, None](_MAX_DIGESTS)  # of the shows merged into ours
        self._is_joining = False  # it has dropped its show, and is yet to take the studio's
        self._written_digest = 0  # the digest of what the file holds
        self._lock = asyncio.Lock()
        self._fetching = CoalescingTask(self._fetch_all)
        self._saving = CoalescingTask(self._save)

    def restore(self) -> None:
        stored, self.stored_records = file.load_with_records(self._path)
        if versions := stored.versions:
            self._adopt(versions)
            self._written_digest = self.show.digest
            self._held_since = dict.fromkeys(self._held_since, -NEVER)
        self._router.change_listeners.append(self._check_digests)

    async def close(self) -> None:
        self._fetching.stop()
        if self._saving.stop():
            await self._try_to_save()

    async def change(
        self,
        edit: Callable[[ShowSnapshot], Changes],
        ages: Mapping[str, FieldEditStamp] | None = None,
        is_whole: bool = True,
    ) -> None:
        """Check an edit, store it, and only then put it in force.

        `ages` are those of the spares that it brings back, by key. Unless `is_whole`, it may leave
        names unknown, as a step of a larger change does.
        """
        async with self._transaction():
            changes = edit(before := self.show)
            versions = [
                replace(each, edits={CONTENT: ages[each.key]})
                if ages and each.key in ages
                else each
                for each in versions_for(changes, before, self._splits.author(), self._stamps)
            ]
            for version in versions:
                await in_slices(check_version(version))
            check_whole_show(after := before.merged(versions), before)
            if is_whole:
                check_references(after, before)
            sizes = [sum(map(len, await in_slices(self._encode(s)))) for s in (before, after)]
            if sizes[1] > max(MAX_SHOW_BYTES, sizes[0]):
                raise MsnetError(
                    f"the scenes would take over {MAX_SHOW_BYTES} bytes, the limit. Remove some."
                )
            await in_slices(self.recorder.begin(before, after))
            if versions or self.recorder.has_draft:
                await self._write(after)
            if versions:
                self._adopt(versions)

    def apply_now(self, record: ShowRecord) -> None:
        """Put a record in force at once, and store it afterwards."""
        self._adopt(
            versions_for({record.key: record}, self.show, self._splits.author(), self._stamps)
        )
        self._saving.start()

    async def store(self) -> None:
        """Return once the show is on the disk."""
        async with self._lock:
            if self.show.digest != self._written_digest:
                await self._write(self.show)

    async def clear(self) -> None:
        """Forget the show, without recording removals that other hosts would follow."""
        async with self._transaction():
            with as_change(ChangeLabel().titled("joined the studio, and put its own show aside")):
                await in_slices(self.recorder.begin(self.show, ShowSnapshot()))
            await self._write(ShowSnapshot())
            self._is_joining = True
            self.show = ShowSnapshot()
            self._merged_digests.clear()
            self._router.steps.add(self._put_in_force())

    def page_without(self, stamps: Collection[int]) -> list[VersionedShowRecord]:
        page, size = list[VersionedShowRecord](), 0
        for version in self.show.versions:
            if size < _PAGE_BYTES and version.stamp not in stamps:
                page.append(version)
                size += len(self._line_of(version))
        return page

    def has_all_of(self, host: str) -> bool:
        return host in self._router.graph.directories and host not in self._unmerged_digests()

    def held_for(self, change: SceneChange) -> int:
        """Return how long we have had that save of the scene, or 0 if we lack it."""
        return self._elapsed() - self._held_since.get(change.edition, self._elapsed())

    @contextlib.asynccontextmanager
    async def _transaction(self) -> AsyncIterator[None]:
        """Lock the show. What the recorder drafts meanwhile counts only if the block succeeds."""
        async with self._lock:
            try:
                yield
                self.recorder.end(is_committed=True)
            finally:
                self.recorder.end(is_committed=False)

    def _adopt(self, versions: list[VersionedShowRecord]) -> None:
        self._stamps.observe(max(each.stamp for each in versions))
        self.show = self.show.merged(versions).forgetting_beyond(MAX_REMOVED)
        saves = (v.edits[CONTENT].stamp for v in self.show.versions if isinstance(v.record, Scene))
        now = self._elapsed()
        self._held_since = {stamp: self._held_since.get(stamp, now) for stamp in saves}
        self._merged_digests[self.show.digest] = None
        self._router.steps.add(self._put_in_force())

    def _put_in_force(self) -> Steps[None]:
        """Apply the show here, and then publish its digest, which other hosts rely on."""
        digest = self.show.digest
        yield from self._router.run_change_hooks()
        if digest != self._router.own.show:
            self._router.apply_delta(ClientDirectoryDelta(show=digest))

    # The other hosts

    def _check_digests(self, changes: list[Change]) -> None:
        present, unmerged = self._router.graph.directories.keys(), self._unmerged_digests()
        self._synced_hosts = present & self._synced_hosts | present - unmerged.keys()
        self._ever_synced_hosts.update(
            dict.fromkeys(self._synced_hosts - self._ever_synced_hosts.keys())
        )
        self._is_joining &= len(self._synced_hosts) < 2
        if unmerged:
            self._fetching.start()

    def _unmerged_digests(self) -> dict[str, int]:
        directories = self._router.graph.directories
        digests = {host: each.show for host, each in directories.items() if each.show}
        digests.pop(self._router.host, None)
        return {host: each for host, each in digests.items() if each not in self._merged_digests}

    async def _fetch_all(self) -> None:
        while unmerged := self._unmerged_digests():
            for host, digest in unmerged.items():
                try:
                    await self._fetch(host, digest)
                except MsnetError as error:
                    log.warning("the scenes of %s are not taken over: %s", host, error)
            if unmerged.items() & self._unmerged_digests().items():
                await asyncio.sleep(_RETRY_SECONDS)

    async def _fetch(self, host: str, digest: int) -> None:
        known = {each.stamp for each in self.show.versions}
        versions, size = list[VersionedShowRecord](), 0
        is_meeting, is_back = host not in self._synced_hosts, host in self._ever_synced_hosts
        is_joining = self._is_joining
        theirs = (
            await self._remote.ask(host, ReadNetworkPartitionRequest(self._router.host))
            if is_meeting
            else None
        )
        ours = self._splits.before_meeting(host)
        while digest not in self._merged_digests:
            page = await self._remote.ask(host, FetchMissingShowEditsRequest(list(known)))
            if not (page := [each for each in page if each.stamp not in known]):
                self._merged_digests[digest] = None
            for version in page:
                known.add(version.stamp)
                size += len(file.line_of(version))
                try:
                    await in_slices(check_version(version))
                    versions.append(version)
                except MsnetError as error:
                    log.warning("a record of the show of %s is not taken over: %s", host, error)
            if size > 2 * MAX_SHOW_BYTES:
                raise MsnetError(f"they take over {2 * MAX_SHOW_BYTES} bytes.")
        if versions and theirs and outweighs(ours, theirs):
            is_change = not is_joining and not (is_back and _were_made_with_all(versions, ours))
            label = ChangeLabel(f"{digest % 2**32:08x}").titled(f"took in the show of {host}")
            with as_change(label if is_change else None):  # each host of our side has that label
                await self._adopt_from_smaller_side(versions, ours)
        elif versions:
            self._adopt(versions)
        if versions:
            self._saving.start()
        self._check_digests([])

    async def _adopt_from_smaller_side(
        self, versions: list[VersionedShowRecord], side: NetworkPartitionInfo
    ) -> None:
        async with self._transaction():
            before = self.show
            self._adopt(versions + self._put_back(versions, side))
            await in_slices(self.recorder.begin(before, self.show))
            with contextlib.suppress(MsnetError):  # it is tried again
                await self._write(self.show)

    def _put_back(
        self, arrived: list[VersionedShowRecord], side: NetworkPartitionInfo
    ) -> list[VersionedShowRecord]:
        def is_ours(source: str, main: str) -> bool:
            copied = self._store.state.main_patches.get(main, FailoverMainConnections()).connections
            ends = (each.destination for each in [*copied, *self._router.graph.leaving(main)])
            return host_of(source) in side.hosts and any(host_of(e) in side.hosts for e in ends)

        before, after = self.show, self.show.merged(arrived)
        change = self.current_scenes()
        changes = to_put_back(before, after, change, is_ours)
        return versions_for(changes, after, self._splits.author(), self._stamps, before)

    # The disk

    async def _save(self) -> None:
        while not await self._try_to_save():
            await asyncio.sleep(_RETRY_SECONDS)

    async def _try_to_save(self) -> bool:
        try:
            await self.store()
        except MsnetError as error:
            log.warning("%s", error)
            self.problem = str(error)
            return False
        return True

    async def _write(self, show: ShowSnapshot) -> None:
        lines = await in_slices(self._encode(show))
        content = await self._disk.run(file.of_lines, lines, self.recorder.records())
        await write_or_refuse(self._disk, self._router.host, self._path, content)
        self._written_digest, self.problem = show.digest, ""

    def _encode(self, show: ShowSnapshot) -> Steps[list[bytes]]:
        lines = {}
        for version in show.versions:
            lines[version.stamp] = self._line_of(version)
            yield
        self._lines = lines
        return list(lines.values())

    def _line_of(self, version: VersionedShowRecord) -> bytes:
        return self._lines.get(version.stamp) or file.line_of(version)


def _were_made_with_all(versions: list[VersionedShowRecord], side: NetworkPartitionInfo) -> bool:
    """Return whether a host wrote them among us, just before it crashed. They are no news then."""
    made = [edit for each in versions for edit in each.edits.values() if edit.stamp == each.stamp]
    return bool(made) and all(edit.weight[0] > len(side.hosts) for edit in made)

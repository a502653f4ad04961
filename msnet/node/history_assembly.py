"""Puts together the parts of a node that keep its history."""

from msnet.log.studio_log import StudioActivityLogger
from msnet.model.scene_change import NO_CURRENT_SCENES
from msnet.network.studio_access import StudioRequestDispatcher
from msnet.node import file_items, host_items
from msnet.node.environment import NodeDependencies
from msnet.node.file_items import FileItems
from msnet.node.show_assembly import ShowSubsystem
from msnet.show.history import show_items, state_items
from msnet.show.history.holder import ShareHolder
from msnet.show.history.keeper import HistoryKeeper
from msnet.show.history.log_lines import HistoryLogger
from msnet.show.history.recorder import StoreRecorder
from msnet.show.history.recovery import HistoryRecovery
from msnet.show.history.restoring import NodeStateRestorer
from msnet.show.history.scene_calls import SceneCallRecorder
from msnet.show.history.shares import HistoryRecord
from msnet.show.history.sync import HistorySync
from msnet.show.history.undoing import UndoRequestHandlers
from msnet.show.model.observer import SceneMoves
from msnet.show.scenes.confirming import confirm_everywhere


class HistorySubsystem:
    def __init__(
        self,
        studio: StudioRequestDispatcher,
        show: ShowSubsystem,
        restorer: NodeStateRestorer,
        midi_files: FileItems,
        log: StudioActivityLogger,
        environment: NodeDependencies,
    ) -> None:
        store, replica, disk = restorer.store, show.replica, environment.disk
        self._studio, self._show, self._store = studio, show, store
        self._unfinished: list[HistoryRecord] = []
        keeper = self.keeper = HistoryKeeper(
            studio.name, environment.folder, disk, environment.time_of_day
        )
        of_state = store.recorder = StoreRecorder(keeper, "state", state_items.differences)
        of_show = replica.recorder = StoreRecorder(keeper, "show", show_items.differences)
        keeper.current_scenes = self._current_scenes
        restorer.external[file_items.SECTION], keeper.on_dropped = midi_files, midi_files.discard
        self._local_nodes = environment.local_nodes
        if nodes := self._local_nodes:
            restorer.external |= {
                host_items.NAME: host_items.HostNameItems(studio, disk, nodes),
                host_items.TAKEN_OVER: host_items.TakenOverItems(studio, disk, nodes),
                host_items.NODE_STATES: host_items.NodeStateItems(studio, disk, nodes),
            }
        self._sync = HistorySync(studio, keeper)
        self._logger = HistoryLogger(keeper, log)
        self._calls = show.switcher.observer = SceneCallRecorder(keeper, of_state, store, replica)
        holder = ShareHolder(
            studio, keeper, restorer, show.editor, of_state, of_show, self._move_current_scenes
        )
        self._recovery = HistoryRecovery(holder, self._sync)
        studio.whole_change = self._recovery.whole_change
        undoing = UndoRequestHandlers(studio, keeper, self._sync)
        studio.add_handlers(self._sync, holder, undoing)

    def restore(self) -> None:
        """Read the history. Call it once the stores are read, and before either is written."""
        records = [*self._store.stored_records, *self._show.replica.stored_records]
        self._unfinished = self.keeper.restore(records)

    async def start(self) -> None:
        await self._recovery.start(self._unfinished)
        if self._local_nodes:
            self._local_nodes.restart_if_planned(self._studio.name)

    async def close(self) -> None:
        self._sync.close()
        self._calls.joining.stop()
        self._recovery.close()
        self._logger.close()
        await self.keeper.close()

    def _current_scenes(self) -> dict[str, int]:
        changes = (self._store.state.cue or NO_CURRENT_SCENES).by_list()
        return {part: change.scene for part, change in changes.items() if change.scene}

    async def _move_current_scenes(self, moves: SceneMoves, is_forced: bool) -> list[str]:
        switcher = self._show.switcher
        present = {part: switcher.cursor(part).scene_id for part in moves}
        ids = {
            p: new
            for p, (old, new) in moves.items()
            if new != present[p] and (is_forced or old == present[p])
        }
        return await confirm_everywhere(self._studio, switcher.set_current(ids))

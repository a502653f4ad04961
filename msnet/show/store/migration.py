"""Reads format 1 of the show's file, whose stamps were dates and whose scenes had no hosts."""

import msgspec
from msgspec import Struct

from msnet.model.address import host_of
from msnet.model.directory import PatchConnection
from msnet.model.stamps import Stamp, stamp_for
from msnet.show.model.records import (
    ActiveFailoverSource,
    ComponentSettingsSnapshot,
    Scene,
    SceneEntryMessage,
    SceneOrder,
    SceneTrigger,
    ShowRecord,
    SpareSourceAssignment,
)
from msnet.show.model.versions import CONTENT, FieldEditStamp, VersionedShowRecord, fields_of


class _LegacyShowFileScene(Struct, tag_field="is", tag="scene"):
    id: Stamp
    name: str
    connections: tuple[PatchConnection, ...] = ()
    setups: dict[str, ComponentSettingsSnapshot] = {}
    entry: tuple[SceneEntryMessage, ...] = ()
    without: tuple[str, ...] = ()  # it had power over all other hosts

    def with_hosts(self, hosts: set[str]) -> Scene:
        patched = map(host_of, [*(each.source for each in self.connections), *self.setups])
        kept = tuple(sorted(hosts.difference(self.without).union(patched)))
        return Scene(self.id, self.name, self.connections, self.setups, self.entry, kept)


class _LegacyShowFileItem(Struct):
    key: str
    stamp: Stamp
    part: (
        _LegacyShowFileScene
        | SceneOrder
        | SceneTrigger
        | SpareSourceAssignment
        | ActiveFailoverSource
        | None
    )


class LegacyShowFile(Struct):
    items: list[_LegacyShowFileItem]

    def versions(self) -> list[VersionedShowRecord]:
        """Convert the items. Equal records get equal versions; two saves of a scene both stay."""
        scenes = [item.part for item in self.items if isinstance(item.part, _LegacyShowFileScene)]
        hosts = {host_of(a) for scene in scenes for a in scene.with_hosts(set()).addresses()}
        versions, order, ordered_at = [], SceneOrder(), 0
        for item in self.items:
            if isinstance(record := item.part, SceneOrder):
                order, ordered_at = record, item.stamp
            else:
                new = (
                    record.with_hosts(hosts) if isinstance(record, _LegacyShowFileScene) else record
                )
                versions.append(_version(item.key, new, item.stamp))
        if ids := {scene.id for scene in scenes}:
            listed = [id for id in order.scenes if id in ids]
            order = SceneOrder(tuple(dict.fromkeys([*listed, *sorted(ids)])))
            versions.append(_version(order.key, order, max(ordered_at, *ids)))
        return versions


def _version(key: str, record: ShowRecord | None, old_stamp: int) -> VersionedShowRecord:
    """Convert one item. Its old stamp orders spares and removals, and loses to any later edit."""
    stamp = stamp_for(msgspec.json.encode([record, old_stamp]))
    edits = dict.fromkeys(
        fields_of(record) if record else [CONTENT], FieldEditStamp(stamp, "", (0, False, old_stamp))
    )
    return VersionedShowRecord(key, stamp, record, (), edits)

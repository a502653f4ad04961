"""Random changes of every kind on three hosts, which are all undone, and then all redone."""

import contextlib
import os
from random import Random

import pytest

from msnet import MS, SECOND, MsnetError
from msnet.control.requests.components import StopComponentRequest
from msnet.control.requests.drivers import (
    ChangePortMapRequest,
    DeviceSettingsRequest,
    ListPortMapRequest,
)
from msnet.control.requests.files import ListFilesRequest, RemoveFileRequest, WriteFileChunkRequest
from msnet.control.requests.hosts import ForgetHostRequest
from msnet.control.requests.patching import (
    ChangeClientFolderRequest,
    ConnectRequest,
    EditStudioConnectionsRequest,
    MoveToFolderRequest,
)
from msnet.control.requests.status import ListStudioRequest
from msnet.model.filter import EventFilter
from msnet.show.failover.requests import RemoveSpareSourceRequest
from msnet.show.history.requests import ListHistoryRequest
from msnet.show.scenes.requests import (
    EditSceneRequest,
    ListScenesRequest,
    RemovePartRequest,
    RemoveSceneRequest,
    RemoveSceneTriggerRequest,
    RemoveSetListRequest,
    RenameSceneRequest,
    ReorderSceneRequest,
    ReplaceClientRequest,
    UseSetListRequest,
)
from tests.rig.midi_files import END, NOTE, smf
from tests.rig.nodes import VirtualStudio

SEEDS = range(int(os.environ.get("MSNET_HISTORY_SEEDS", "12")))
CUE = "f0 7f 01 02 01 01 f7"
SCENES = ["One", "Two", "Three", "Four"]


class RandomSession:
    def __init__(self, studio, seed):
        self.studio, self.random = studio, Random(seed)
        self.hosts = studio.start("abc")
        self.keys = [studio.plug(f"{host.name}:keys") for host in self.hosts]
        self.synths = [studio.plug(f"{host.name}:synth") for host in self.hosts]
        self.down, self.documents = set(), []

    @property
    def host(self):
        return self.random.choice(self.hosts)

    def pick(self, choices):
        if not (choices := list(choices)):
            raise MsnetError("there is none")
        return self.random.choice(choices)

    def listing(self):
        return self.host.ask(ListStudioRequest(with_hidden=True))

    def components(self):
        return [client.address for client in self.listing().clients if client.component]

    def folders(self):
        return [folder.address for folder in self.listing().folders]

    def all_that_is_stored(self):
        """The document, and what no document holds."""
        self.studio.run(SECOND)
        return [
            *self.host.document().split("\n\n"),
            [host.ask(ListPortMapRequest()) for host in self.hosts],
            [host.ask(ListFilesRequest()) for host in self.hosts],
            [self.host.ask(DeviceSettingsRequest(each.address, {})) for each in self.synths],
        ]

    def play(self):
        for _ in range(3):
            keys, note = self.pick(self.keys), self.random.randrange(60, 64)
            keys.play(bytes([0x80 if (keys, note) in self.down else 0x90, note, 64]), 3 * MS)
            self.down ^= {(keys, note)}

    def restart(self):
        host = self.host
        self.let_go()
        host.kill() if self.random.random() < 0.7 else host.stop()
        host.start()
        self.studio.run(5 * SECOND)
        self.studio.meet()

    def let_go(self):
        for keys, note in sorted(self.down, key=lambda each: (each[0].host.name, each[1])):
            keys.play(bytes([0x80, note, 64]))
        self.down.clear()
        self.studio.run(SECOND)

    def meanwhile(self):
        self.restart() if self.random.random() < 0.06 else self.play()

    def change(self):
        kinds = [each for name, each in vars(RandomSession).items() if name.startswith("edit_")]
        with contextlib.suppress(MsnetError):
            self.pick([*kinds, RandomSession.edit_connect, RandomSession.edit_save])(self)

    def edit_connect(self):
        source = self.pick([each.address for each in self.keys] + self.components())
        is_last = source in self.components()  # so that there is no loop
        ends = [each.address for each in self.synths] + self.components() * (not is_last)
        options = {"delay_us": self.pick([0, 9000]), "always": self.random.random() < 0.2}
        self.host.ask(
            ConnectRequest(source, self.pick(ends), EventFilter(no_settings=True), **options)
        )

    def edit_disconnect(self):
        ends = [(each.source, each.destination) for each in self.listing().connections]
        self.host.ask(EditStudioConnectionsRequest([], [*{self.pick(ends): 0, self.pick(ends): 0}]))

    def edit_start(self):
        room = self.pick([f"{self.host.name}:", *(f"{each}/" for each in self.folders())])
        self.host.component("transpose", room + self.pick("pq"), semitones=self.pick([0, 5]))

    def edit_stop(self):
        self.host.ask(StopComponentRequest(self.pick(self.components())))

    def edit_set(self):
        self.host.settings(self.pick(self.components()), semitones=self.random.randrange(12))

    def edit_folder(self):
        action = self.pick(["add", "add", "remove", "hide", "show"])
        self.host.ask(ChangeClientFolderRequest(action, f"{self.host.name}:{self.pick('fg')}"))

    def edit_move(self):
        moved = self.pick(
            [*(each.address for each in self.synths), *self.components(), *self.folders()]
        )
        rooms = [f"{each}/" for each in self.folders() if each[0] == moved[0]]
        self.host.ask(MoveToFolderRequest(moved, self.pick(["/", *rooms])))

    def edit_save(self):
        self.host.save(self.pick(SCENES), (self.synths[0].address, CUE))

    def edit_scene(self):
        name, other = self.pick(SCENES), self.pick(SCENES)
        edits = (
            RemoveSceneRequest(name),
            RenameSceneRequest(name, other),
            ReorderSceneRequest(name, 1),
        )
        self.host.ask(self.pick(edits))

    def edit_by_calling_a_scene(self):
        """After hand patching. Any other call is only playing, which no undo takes back."""
        scene = self.pick(self.host.ask(ListScenesRequest()).scenes).name
        self.host.connect("x", f"y{self.random.getrandbits(32)}")
        self.host.go(scene)

    def edit_trigger(self):
        address = self.pick(self.keys).address
        if self.random.random() < 0.3:
            self.host.ask(RemoveSceneTriggerRequest(address))
        else:
            self.host.trigger(address, next=f"control_change {self.pick([80, 81])}")

    def edit_part(self):
        name, member = self.pick(["ann", "bob"]), self.pick(self.keys).address
        if self.random.random() < 0.3:
            self.host.ask(RemovePartRequest(name, self.pick([(), (member,)])))
        else:
            self.host.add_part(name, member)
            self.host.save(scene := self.pick(SCENES), (self.synths[1].address, CUE), part=name)
            self.host.ask(EditSceneRequest(self.pick(SCENES), note=scene, calls={name: scene}))

    def edit_set_list(self):
        name = self.pick(["Friday", "Saturday"])
        if self.random.random() < 0.3:
            self.host.ask(self.pick([RemoveSetListRequest(name), UseSetListRequest(None)]))
        else:
            self.host.use_set_list(name, "1", self.pick(["1", *SCENES]))

    def edit_replace(self):
        old, new = self.random.sample([each.address for each in self.synths], 2)
        self.host.ask(ReplaceClientRequest(old, new))

    def edit_spare(self):
        spare = f"{self.host.name}:spare"
        if self.random.random() < 0.4:
            self.host.ask(RemoveSpareSourceRequest(spare))
        else:
            self.host.spare(spare, "a:tracks", self.pick([None, 500]))

    def edit_device(self):
        self.host.ask(
            ChangePortMapRequest(self.pick([1, 2]), "keys", [True], self.pick([True, False]))
        )
        self.host.ask(
            DeviceSettingsRequest(
                self.pick(self.synths).address, {"surface": self.pick(["auto", "off"])}
            )
        )

    def edit_file(self):
        name, content = self.pick(["x.mid", "y.mid"]), smf(NOTE * self.random.randrange(1, 9) + END)
        put = WriteFileChunkRequest(name, 1, len(content), 0, content, force=True)
        self.host.ask(self.pick([put, put, RemoveFileRequest(name)]), self.host.name)

    def edit_open(self):
        self.documents.append(self.host.document())
        self.host.open_document(self.pick(self.documents), replaces=self.random.random() < 0.7)

    def edit_forget(self):
        self.host.ask(ConnectRequest(self.pick(self.keys).address, "gone:synth", is_literal=True))
        if self.random.random() < 0.5:
            self.host.ask(ForgetHostRequest("gone"))

    def edit_undo_and_redo(self):
        self.host.undo()
        self.meanwhile()
        self.host.redo()


def run_session(studio, seed):
    session = RandomSession(studio, seed)
    for _ in range(8):
        session.change()
    earlier = len(session.host.history())
    first = session.all_that_is_stored()
    for _ in range(40):
        session.change()
        session.meanwhile()
    last = session.all_that_is_stored()
    entries = session.host.ask(ListHistoryRequest()).entries
    made = [entry.id for entry in entries[: len(entries) - earlier]]
    assert len(made) >= 15 and not any(entry.undone for entry in entries)
    for synth in session.synths:
        synth.take()
    for step, order, expected in (("undo", made, first), ("redo", made[::-1], last)):
        for id in order:
            assert getattr(session.host, step)().id == id
            session.meanwhile()
        assert session.all_that_is_stored() == expected
    session.let_go()
    assert [(each.unsettled(), CUE in each.hex) for each in session.synths] == [([], False)] * 3


@pytest.mark.parametrize("seed", SEEDS)
def test_undoing_all_gives_the_first_document_and_redoing_all_the_last(tmp_path, caplog, seed):
    run_session(studio := VirtualStudio(tmp_path, seed), seed)
    assert studio.failures() == []
    assert [each for each in caplog.records if each.levelname == "ERROR"] == []

"""`msnet.testing`, as a user's tests would use it."""

import asyncio
import select
import socket

import pytest

from msnet import MS, SECOND, MsnetError
from msnet.components import Component, Number, registry
from msnet.drivers import Driver
from msnet.testing import Studio


class Late(Component):
    signature = "LATE"
    ms = Number(10, 0, 1000, "How late.")

    def receive(self, event):
        self.send(event, at=event.date + self.ms * MS)


class Broken(Component):
    signature = "BRKN"

    def receive(self, event):
        raise ZeroDivisionError()


def test_a_component_that_is_not_installed_runs_in_virtual_time():
    with Studio() as studio:
        late, began = studio.component(Late, ms=500), studio.now()
        late.play("note_on C4")
        studio.run(SECOND)
        assert (late.hex, late.received[0].date - began) == (["90 3c 40"], 500 * MS)
        assert late.is_sounding
        studio.stop(late.component)
        assert not late.is_sounding
    assert registry.uninstalled == {}


def test_what_a_component_raises_fails_the_test():
    with Studio() as studio:
        studio.component(Broken).play("f8")
        with pytest.raises(ZeroDivisionError):
            studio.run(MS)
    with pytest.raises(ZeroDivisionError), Studio() as studio:
        studio.component(Broken).play("f8")


def test_a_driver_reads_its_real_socket():
    ours, theirs = socket.socketpair()

    class Wire(Driver):
        async def start(self):
            self.client = self.node.add_client(self.name, lambda event: theirs.send(event.raw))
            asyncio.get_running_loop().add_reader(theirs, lambda: self.client.feed(theirs.recv(99)))

    with ours, theirs, Studio() as studio:
        studio.driver(Wire, "wire")
        synth = studio.instrument("synth")
        studio.connect("wire", "synth")
        studio.connect("synth", "wire")
        synth.play("c0 02")
        assert ours.recv(99) == b"\xc0\x02"
        ours.send(b"\xc0\x01")
        select.select([theirs], [], [], 10)
        studio.run(10 * MS)
        assert synth.hex == ["c0 01"]


def test_a_crash_closes_a_driver_and_its_own_task_can_fail_the_test():
    runs = []

    class Sensor(Driver):
        async def start(self):
            runs.append("start")
            self.task = asyncio.create_task(self.watch())

        async def watch(self):
            await asyncio.sleep(30)
            raise ZeroDivisionError

        async def close(self):
            runs.append("close")

    with Studio() as studio:
        studio.driver(Sensor, "sensor")
        studio.kill("a")
        studio.restart("a")
        assert runs == ["start", "close", "start"]
        with pytest.raises(ZeroDivisionError):
            studio.run(60 * SECOND)


def test_a_whole_studio_is_opened_played_and_crashed(tmp_path):
    (tmp_path / "show.toml").write_text(
        """version = 4
        ports = [{ address = "stage:keys" }]
        [[scenes]]
        name = "Ballad"
        connections = [{ source = "stage:keys", destination = "rack:synth" }]
        [end]"""
    )
    with Studio("stage", "rack") as studio:
        keys, synth = studio.instrument("keys"), studio.instrument("rack:synth")
        studio.open(tmp_path / "show.toml")
        assert studio.go_to_scene(1) == "Ballad"
        began = studio.now()
        keys.play("90 3c 40")
        studio.run(SECOND)
        assert synth.received[0].date - began == pytest.approx(80 * MS, abs=MS)
        studio.kill("stage")
        studio.run(10 * SECOND)
        assert not synth.is_sounding
        studio.restart("stage")
        keys.play("c0 05")
        studio.run(SECOND)
        assert synth.hex[-1] == "c0 05"
        with pytest.raises(MsnetError, match="no host pit"):
            studio.instrument("pit:drums")

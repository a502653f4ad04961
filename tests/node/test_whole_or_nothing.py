"""A request is carried out whole or not at all, and the music goes on."""

import contextlib

import pytest
from msgspec.structs import replace

from msnet import MS, SECOND, MsnetError
from msnet.control.requests.components import (
    ComponentSettingsRequest,
    SendComponentSysExRequest,
    StartComponentRequest,
    StopComponentRequest,
    StoreCombinedComponentRequest,
)
from msnet.control.requests.drivers import (
    AddBridgeRequest,
    ChangePortMapRequest,
    ListPortMapRequest,
)
from msnet.control.requests.patching import (
    ChangeClientFolderRequest,
    ConnectRequest,
    DisconnectRequest,
    EditStudioConnectionsRequest,
    MoveToFolderRequest,
    StudioPanicRequest,
)
from msnet.control.requests.status import ListStudioRequest, ReadStatsRequest, RunDiagnosticsRequest
from msnet.model.directory import PatchConnection
from msnet.state import state_file
from msnet.studio.doctor import findings
from msnet_protocol import mag


def everything(studio):
    """All that users can see of the patch, and all that would come back after a restart."""
    hosts = studio.hosts.values()
    return [
        [host.ask(ListStudioRequest(with_hidden=True)) for host in hosts],
        [host.ask(ListPortMapRequest()) for host in hosts],
        [[each.component._state() for each in h.node.components.instances.values()] for h in hosts],
        [replace(state_file.load(host.folder / "state.json"), history=()) for host in hosts],
        [host.history() for host in hosts],
    ]


def faults(host):
    asked = RunDiagnosticsRequest(), ReadStatsRequest(), ListStudioRequest()
    return {finding.fault: finding.cause for finding in findings(*map(host.ask, asked))}


@pytest.fixture
def playing(studio, a):
    keys, synth = studio.patched()
    a.component("transpose", "up")
    for folder in ("rack", "empty", "b:rack"):
        a.ask(ChangeClientFolderRequest("add", folder))
    keys.play("90 3c 40", wait=2 * SECOND)
    yield
    keys.play("80 3c 01", wait=SECOND)
    assert synth.hex == "90 3c 40, 80 3c 01"


CHANGES = [
    ConnectRequest("keys", "up"),
    ConnectRequest("keys", "b:synth", delay_us=5),
    DisconnectRequest("keys", "b:synth"),
    ChangeClientFolderRequest("add", "new"),
    ChangeClientFolderRequest("hide", "rack"),
    ChangeClientFolderRequest("remove", "empty"),
    MoveToFolderRequest("keys", "rack/"),
    MoveToFolderRequest("b:synth", "b:rack/"),
    StartComponentRequest("clock", "clock", {}),
    StopComponentRequest("up"),
    ComponentSettingsRequest("up", {"semitones": 3}),
    SendComponentSysExRequest(
        "a:up", mag.ComponentSysExMessage(mag.ComponentSysExKind.QUIT_REQUEST).encode()
    ),
    StoreCombinedComponentRequest("made", "transpose", {}),
    ChangePortMapRequest(1, "keys", [True], is_added=True),
    AddBridgeRequest("net", {"driver": "rtp"}),
    EditStudioConnectionsRequest([PatchConnection("b:synth", "a:up")], [("a:keys", "b:synth")]),
]


@pytest.mark.parametrize("change", CHANGES, ids=repr)
def test_on_a_full_disk_a_change_is_refused_and_changes_nothing(studio, a, playing, change):
    before, a.disk.is_full = everything(studio), True
    with pytest.raises(MsnetError, match=r"a cannot store changes in .*: No space left on device"):
        a.ask(change)
    studio.run(2 * SECOND)
    assert everything(studio) == before


def test_the_doctor_names_a_full_disk_and_what_changed_meanwhile_is_stored_later(studio, a):
    a.component("clock", "clock")
    keys = studio.plug("a:keys")
    a.connect("keys", "clock")
    a.disk.is_full = True
    keys.play("fc", wait=SECOND)
    assert "No space left" in faults(a)["cannot_store"]
    a.disk.is_full = False
    studio.run(6 * SECOND)
    a.kill()
    assert a.start().settings("clock")["running"] is False
    assert "cannot_store" not in faults(a)


def test_a_slow_disk_delays_no_note_and_no_panic(studio, a):
    keys, synth = studio.patched("a:synth")
    a.disk.seconds_to_write = 10
    connecting, start = a.begin(ConnectRequest("synth", "keys")), studio.world.now
    keys.play("90 3c 40", wait=MS)
    assert a.ask(StudioPanicRequest()) == []
    assert (synth.dates[0], synth.sounding, connecting.done()) == (start, set(), False)


def test_what_fails_after_it_was_stored_is_taken_out_of_the_file_again(studio, a, playing):
    before = everything(studio)
    with pytest.raises(MsnetError, match="port"):
        a.ask(AddBridgeRequest("net", {"driver": "rtp", "port": 99_999}))
    assert everything(studio) == before


@pytest.mark.parametrize("deaf", ["a", "b"])
@pytest.mark.parametrize(
    "change",
    [
        ConnectRequest("b:synth", "a:up"),
        StartComponentRequest("clock", "b:clock", {}),
        ChangeClientFolderRequest("add", "b:new"),
        EditStudioConnectionsRequest([PatchConnection("b:synth", "a:up")], [("a:keys", "b:synth")]),
    ],
    ids=repr,
)
def test_toward_a_host_that_cannot_be_reached_nothing_changes(studio, a, playing, change, deaf):
    before = everything(studio)
    studio.switch.passes = lambda datagram, source, destination: (
        destination != deaf or datagram[5] < 17  # only requests, their replies and ACKs are lost
    )
    with pytest.raises(MsnetError, match="b does not answer"):
        a.ask(change)
    studio.part()
    studio.run(6 * SECOND)
    assert everything(studio) == before


def test_a_patch_that_fails_late_on_one_host_is_undone_on_the_others(studio):
    a, b, c = studio.start("abc")
    a.connect("a:x", "c:y", delay_ms=7)
    studio.run(SECOND)
    before, c.disk.seconds_to_write = a.connections(), 0.1
    studio.world.at(studio.world.now + 150 * MS, setattr, c.disk, "is_full", True)
    added = [PatchConnection(f"{host}:x", "c:y") for host in "abc"]
    with pytest.raises(MsnetError, match="c cannot store"):
        a.ask(EditStudioConnectionsRequest(added, []))
    assert a.connections() == b.connections() == before


def test_a_panic_reaches_every_host_at_once_though_one_is_silent(studio):
    a, b, c, _ = studio.start("abcd")
    synth = studio.plug("d:synth")
    b.kill()
    c.kill()
    start = studio.world.now
    assert sorted(a.ask(StudioPanicRequest())) == ["b", "c"]
    assert synth.dates[0] - start < 5 * MS
    assert studio.world.now - start < 3 * SECOND  # one wait, not two


def test_a_connection_between_hosts_that_cannot_reach_each_other_is_not_active(studio):
    studio.part("ac")
    studio.meet = lambda: studio.run(2 * SECOND)
    _, b, _ = studio.start("abc")
    keys, synth = studio.plug("a:keys"), studio.plug("c:synth")
    made = b.connect("a:keys", "c:synth")
    assert (made.active, made.notes[0].split(":")[0]) == (False, "a cannot reach c")
    assert [(c.active, c.problem) for c in b.connections()] == [(False, "a cannot reach c")]
    assert "hosts_apart" in faults(b)
    studio.part()
    studio.run(3 * SECOND)
    keys.play("f8", wait=SECOND)
    assert ([(c.active, c.problem) for c in b.connections()], synth.hex) == ([(True, None)], "f8")


@pytest.mark.parametrize("after_ms", [20, 120])
@pytest.mark.parametrize("meanwhile", ["replug", "connect", "disconnect"])
def test_a_move_that_is_overtaken_is_whole_or_nothing(studio, a, meanwhile, after_ms):
    keys, synth = studio.plug("a:keys"), studio.plug("a:synth")
    if meanwhile != "connect":
        a.connect("keys", "synth")
    a.ask(ChangeClientFolderRequest("add", "rack"))
    studio.run(SECOND)
    a.disk.seconds_to_write = 0.1
    moving = a.begin(MoveToFolderRequest("keys", "rack/"))
    studio.run(after_ms * MS)
    if meanwhile == "replug":
        keys.unplug()
        keys, should_play = studio.plug("a:keys"), True
    elif meanwhile == "connect":
        should_play = a.connect("a:keys", "synth").active
    else:
        should_play = False
        try:
            a.disconnect("a:keys", "synth")
        except MsnetError:  # the move came first
            should_play = True
    with contextlib.suppress(MsnetError):
        a.wait(moving)
    keys.play("f8", wait=SECOND)
    assert synth.hex == "f8" * should_play
    keys.unplug()

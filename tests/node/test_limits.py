"""Limits are checked where a thing is made, so nothing accepted stops a node or hides it."""

import json

import pytest

from msnet import MS, SECOND, MsnetError, QueueFull
from msnet.control.requests.patching import (
    ChangeClientFolderRequest,
    EditHostConnectionsRequest,
    MoveToFolderRequest,
)
from msnet.control.requests.status import ListStudioRequest, ReadStatsRequest
from msnet.kernel import timeline
from msnet.model.directory import PatchConnection
from tests.node.test_whole_or_nothing import faults


def nest(host, *names):
    for depth in range(1, len(names) + 1):
        host.ask(ChangeClientFolderRequest("add", "/".join(names[:depth])))


@pytest.mark.parametrize(
    ("names", "limit"), [(["x" * 100, "y" * 100], "240 bytes"), (["x"] * 16, "limit of 16")]
)
def test_a_move_that_takes_a_path_inside_over_a_limit_is_refused(studio, a, names, limit):
    nest(a, *names)
    nest(a, "z" * 50)
    with pytest.raises(MsnetError, match=limit):
        a.ask(MoveToFolderRequest(names[0], "z" * 50))
    a.stop()
    a.start()
    studio.meet()
    assert len(studio.hosts["b"].ask(ListStudioRequest()).folders) == len(names) + 1


def test_a_connection_to_a_name_that_could_never_be_is_refused(a):
    with pytest.raises(MsnetError, match="240 bytes"):
        a.connect("keys", "b:" + "é" * 110 + "ピ" * 10)


def long_connections(count):
    name = "ピ" * 78
    return [PatchConnection(f"a:{name}{n}", f"b:{name}{n}") for n in range(count)]


def test_connections_are_refused_before_the_directory_is_too_large_to_be_seen(studio, a):
    connections = long_connections(2048)
    a.ask(EditHostConnectionsRequest(connections[:1800], []))
    with pytest.raises(MsnetError, match="917504 bytes, the limit"):
        a.ask(EditHostConnectionsRequest(connections[1800:], []))
    a.open("there is still room for a program")
    (c,) = studio.start("c")
    listing = c.ask(ListStudioRequest())
    assert (len(listing.connections), len(listing.clients)) == (1800, 1)


def test_a_name_that_the_other_hosts_would_refuse_is_refused_here(studio, a):
    a.open("x" * 120)
    with pytest.raises(MsnetError, match="120 characters"):
        a.open(a.node.router.free_path("x" * 120))
    studio.run(SECOND)
    assert len(studio.hosts["b"].ask(ListStudioRequest()).clients) == 1


def test_what_was_stored_beyond_a_limit_is_kept_and_named_and_the_rest_runs(studio, a):
    a.kill()
    deep = ["x" * 100, "x" * 100 + "/" + "y" * 100, "x" * 100 + "/" + "y" * 100 + "/" + "z" * 100]
    stored = {
        "version": 1,
        "folders": [{"path": path, "role": "folder"} for path in deep],
        "connections": [
            {"source": c.source, "destination": c.destination} for c in long_connections(2048)
        ],
    }
    (file := a.folder / "state.json").write_text(json.dumps(stored))
    a.start()
    studio.meet()
    assert "limit" in faults(a)["left_out"]
    a.disconnect(*long_connections(2048)[-1].ends)
    kept = json.loads(file.read_bytes())
    assert (kept["folders"], kept["connections"]) == (stored["folders"], stored["connections"][:-1])
    assert len(studio.hosts["b"].ask(ListStudioRequest()).folders) == 2


@pytest.mark.parametrize(
    "text", ['{"version": 1, "x": %s}', '{"version": 1, "drivers": {"a": {"b": %s}}}']
)
@pytest.mark.parametrize("depth", [1000, 100_000])
def test_a_state_file_that_is_nested_too_deep_gets_a_message(a, text, depth):
    a.kill()
    (a.folder / "state.json").write_text(text % ("[" * depth + "]" * depth))
    with pytest.raises(MsnetError, match="is damaged: it is nested too deep"):
        a.start()


def test_a_programs_pending_events_go_with_it_and_others_play_meanwhile(studio, a, monkeypatch):
    monkeypatch.setattr(timeline, "MAX_PENDING", 2000)
    keys, synth = studio.patched("a:synth", delay_ms=5)
    greedy = a.open("greedy")
    with pytest.raises(QueueFull):
        for step in range(2001):
            a.send(greedy, "90 3c 40", after=3600 * SECOND - step * 10 * MS)
    keys.play("90 3c 40, 80 3c 40", wait=10 * MS)
    assert synth.take() == "90 3c 40, 80 3c 40"
    greedy.close()
    studio.run(10 * MS)
    assert a.ask(ReadStatsRequest()).events_pending == 0


def test_a_release_has_room_when_nothing_else_has(studio, a, synth_address, monkeypatch):
    keys, synth = studio.patched(synth_address, delay_ms=5)
    keys.play("90 3c 40, b0 40 7f, e0 00 50", wait=SECOND)
    monkeypatch.setattr(timeline, "MAX_PENDING", -timeline.RESERVE)
    keys.play("90 3e 40, 80 3c 40, b0 40 0a, e0 00 40", wait=SECOND)
    assert (len(synth.heard), synth.unsettled()) == (6, [])


def test_folders_cannot_take_the_room_of_stored_connections(studio):
    (a,), count, long = studio.start("a"), 0, "é" * 115
    for size in (64, 1):
        with pytest.raises(MsnetError, match="the limit"):
            while True:
                more = [
                    PatchConnection(f"a:{count + n:05}{long}", f"a:x{long}") for n in range(size)
                ]
                a.ask(EditHostConnectionsRequest(more, []))
                count += size
    with pytest.raises(MsnetError, match="the limit"):
        for number in range(20):
            a.ask(ChangeClientFolderRequest("add", f"{number}{long}"))
    a.stop()
    assert len(a.start().connections()) == count

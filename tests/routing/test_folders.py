from random import Random

import pytest

from msnet import MS, MsnetError
from msnet.model.address import enclosing_folder, host_of
from msnet.model.directory import ClientDirectoryDelta, PatchConnection
from msnet.model.filter import EventFilter
from msnet.model.moving import plan_move
from msnet.model.steps import at_once
from tests.rig.virtual import Kernels


def counts(studio, source, message="f8"):
    for heard in studio.heard.values():
        heard.clear()
    studio.play(source, message, wait=500 * MS)
    return {address: len(heard) for address, heard in studio.heard.items() if heard}


def test_figure_7_no_loop_and_no_double_delivery():
    studio = Kernels()
    studio.folder("a:f")
    one, _ = studio.open("a:one"), studio.open("a:two")
    for ends in ("f/ f/", "f f", "one f", "f two", "one two"):
        studio.connect(*(f"a:{end}" for end in ends.split()))
    assert counts(studio, one) == {"a:two": 1}


def test_figure_8_n_agents_are_fully_joined_by_2n_plus_1_connections():
    studio = Kernels()
    studio.folder("a:f")
    agents = [studio.open(f"a:f/{number}") for number in range(5)]
    for agent in agents:
        studio.connect(agent.address, "a:f/")
        studio.connect("a:f/", agent.address)
    studio.connect("a:f", "a:f")
    assert len(studio.a.own.stored) == 2 * 5 + 1
    assert all(counts(studio, agent) == {each.address: 1 for each in agents} for agent in agents)
    studio.disconnect("a:f", "a:f")
    assert not any(counts(studio, agent) for agent in agents)


def test_figure_9_n_to_m_by_n_plus_m_plus_1_across_three_hosts():
    studio = Kernels("a", "b", "c")
    studio.folder("b:f")
    sources = [studio.open(f"a:{number}") for number in range(3)]
    sinks = [studio.open(f"c:{number}") for number in range(4)]
    for source in sources:
        studio.connect(source.address, "b:f")
    for sink in sinks:
        studio.connect("b:f", sink.address)
    studio.connect("b:f/", "b:f/")
    assert len(studio.a.graph.connections) == 3 + 4 + 1
    assert all(counts(studio, source) == {sink.address: 1 for sink in sinks} for source in sources)
    assert studio.crossings == 3  # once each, and not by way of b
    studio.disconnect("b:f/", "b:f/")
    assert not any(counts(studio, source) for source in sources)


def test_a_refusal_names_the_rule_and_the_route():
    studio = Kernels()
    with pytest.raises(MsnetError, match="crosses a folder's boundary") as refusal:
        studio.connect("a:f/g/x", "b:h/y")
    route = ", then connect ".join(["a:f/g/x a:f/g/", "a:f/g a:f/", "a:f b:h", "b:h/ b:h/y"])
    assert route in str(refusal.value)


def random_studio(random, with_filters):
    studio = Kernels("a", "b", "c")
    rooms, folders, clients = ["a:", "b:", "c:"], [], []
    for number in range(random.randint(1, 6)):
        folders.append(f"{random.choice(rooms)}f{number}")
        studio.folder(folders[-1])
        rooms.append(folders[-1] + "/")
    clients = [studio.open(f"{random.choice(rooms)}c{number}") for number in range(7)]
    ends = [client.address for client in clients] + folders + rooms[3:]
    for _ in range(random.randint(3, 35)):
        source = random.choice(ends)
        destination = random.choice(
            [end for end in ends if enclosing_folder(end) == enclosing_folder(source)]
        )
        channels = random.choice([None, None, (0,), (1,)]) if with_filters else None
        studio.connect(source, destination, filter=EventFilter(channels=channels))
    return studio, folders, clients


def by_the_marking_rule(connections, folders, source, channel):
    """The paper's words: mark each connection crossed and each agent reached."""
    marked, reached = set(), set()

    def leave(point):
        for connection in connections:
            if connection.source != point or connection in marked:
                continue
            if connection.filter.channels not in (None, (channel,)):
                continue
            marked.add(connection)
            if connection.destination.endswith("/"):
                leave(connection.destination[:-1])
            elif connection.destination in folders:
                leave(connection.destination + "/")
            else:
                reached.add(connection.destination)

    leave(source)
    return dict.fromkeys(reached, 1)


@pytest.mark.parametrize("seed", range(40))
def test_routing_on_random_trees_follows_the_marking_rule(seed):
    studio, folders, clients = random_studio(Random(seed), with_filters=True)
    for client in clients:
        for channel in (0, 1):
            expected = by_the_marking_rule(
                studio.a.graph.connections, folders, client.address, channel
            )
            assert counts(studio, client, f"c{channel} 01") == expected


def move(studio, old, new):
    add, remove = at_once(plan_move(studio.a.graph, old, new))
    mover = studio.routers[host_of(old)]
    for router in studio.routers.values():
        if router is not mover:
            router.patch([c for c in add if host_of(c.source) == router.host])
    studio.settle()
    ours = ClientDirectoryDelta.of_patch([c for c in add if host_of(c.source) == mover.host], [])
    mover.apply_delta(at_once(mover.rename_delta((old, new))) + ours)
    for router in studio.routers.values():
        router.patch(remove=[c.ends for c in remove])
    studio.settle()


def test_a_move_keeps_every_route_or_is_refused():
    outcomes = []
    for seed in range(80):
        random = Random(seed)
        studio, folders, clients = random_studio(random, with_filters=False)
        before = [counts(studio, client) for client in clients]
        old = random.choice([client.address for client in clients] + folders)
        rooms = [f"{host_of(old)}:"] + [f + "/" for f in folders if host_of(f) == host_of(old)]
        try:
            move(studio, old, random.choice(rooms) + "moved")
        except MsnetError:
            outcomes.append("refused")
        else:
            outcomes.append("moved")
        assert [counts(studio, client) for client in clients] == before
    assert outcomes.count("moved") > 40 > outcomes.count("refused") > 0


def test_a_note_sounds_on_while_its_source_moves_in_and_out():
    studio = Kernels()
    studio.folder("a:f")
    keys, _ = studio.open("a:keys"), studio.open("a:synth")
    studio.connect("a:keys", "a:synth", delay_us=5)
    studio.play(keys, "90 3c 40")
    move(studio, "a:keys", "a:f/keys")
    move(studio, "a:f/keys", "a:keys")
    studio.play(keys, "80 3c 01")
    assert studio.hex("a:synth") == ["90 3c 40", "80 3c 01"]
    assert PatchConnection("a:keys", "a:synth", delay_us=5) in studio.a.graph.connections


def test_impossible_changes_are_refused():
    studio = Kernels()
    studio.folder("a:f")
    studio.open("a:f/x")
    for attempt, cause in (
        (lambda: move(studio, "a:f", "a:f/f"), "into itself"),
        (lambda: studio.open("a:f/x"), "a:f/x is taken"),
        (lambda: studio.open("a:g/x"), "no folder a:g"),
        (
            lambda: studio.a.apply_delta(ClientDirectoryDelta(gone_members=("f",))),
            "still holds a:f/x",
        ),
    ):
        with pytest.raises(MsnetError, match=cause):
            attempt()

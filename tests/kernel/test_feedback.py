import pytest

from msnet import MS, SECOND, Event
from msnet.kernel.feedback import FeedbackGuard
from tests.rig.virtual import Kernels


def guarded(*hosts):
    studio = Kernels(*hosts)
    for kernel in studio.kernels.values():
        FeedbackGuard(kernel)
    return studio


def mirror(studio, address, role="device"):
    client = studio.open(address, role)
    record = client.receive
    client.receive = lambda e: (
        record(e),
        client.send(Event(e.raw, e.date + MS * (role == "device"))),
    )
    return client


def both_ways(studio, one, other, **options):
    studio.connect(one.address, other.address, **options)
    studio.connect(other.address, one.address)
    studio.world.run(100 * MS)


def cut(studio):
    return [str(connection) for connection in studio.a.graph.connections if connection.cut]


@pytest.mark.parametrize("other", ["a:one", "a:two", "b:two"])
def test_a_loop_is_cut_and_reported_and_the_rest_plays_on(other, caplog):
    studio = guarded("a", "b")
    one = mirror(studio, "a:one")
    studio.open("a:bystander")
    studio.connect("a:one", "a:bystander")
    both_ways(studio, one, one if other == "a:one" else mirror(studio, other))
    studio.play(one, "90 3c 40", "80 3c 40", wait=4 * SECOND)
    assert cut(studio) == [f"a:one -> {other}"]
    assert "feedback loop" in caplog.text
    studio.heard["a:bystander"].clear()
    studio.play(one, "f8", wait=SECOND)
    assert studio.hex("a:bystander") == ["f8"]


def test_a_loop_that_is_fed_all_the_time_is_cut():
    studio = guarded("a", "b")
    one = mirror(studio, "a:one")
    both_ways(studio, one, mirror(studio, "b:two"))
    for step in range(200):
        studio.play(one, f"b0 07 {step % 128:02x}", "f8", wait=20 * MS)
    assert len(cut(studio)) == 1


def test_allow_feedback_keeps_it():
    studio = guarded("a", "b")
    one = mirror(studio, "a:one")
    both_ways(studio, one, mirror(studio, "b:two"), allow_feedback=True)
    studio.play(one, "90 3c 40", wait=8 * SECOND)
    assert (cut(studio), len(studio.heard["a:one"])) == ([], 49)


@pytest.mark.parametrize("message", ["90 3c 40", "f8"])
@pytest.mark.parametrize("is_other_a_mirror", [True, False])
def test_dense_repetitive_playing_in_both_directions_is_never_cut(message, is_other_a_mirror):
    studio = guarded("a", "b")
    one = studio.open("a:one")
    other = mirror(studio, "b:two") if is_other_a_mirror else studio.open("b:two")
    both_ways(studio, one, other)
    for _ in range(3000):
        if not is_other_a_mirror:
            studio.play(other, message, wait=0)
        studio.play(one, message, wait=2 * MS)
    studio.world.run(SECOND)
    assert (cut(studio), len(studio.heard["a:one"]), len(studio.heard["b:two"])) == ([], 3000, 3000)


def test_a_storm_among_components_is_cut():
    studio = guarded()
    loop = studio.open("a:loop", "component")
    loop.receive = lambda event: loop.send(Event(event.raw, event.date + 20))
    both_ways(studio, loop, loop)
    studio.play(loop, "f8", wait=SECOND)
    assert cut(studio) == ["a:loop -> a:loop"]


def test_a_keyboard_patched_to_itself_is_never_even_held_back():
    studio = guarded()
    keys = studio.open("a:keys")
    both_ways(studio, keys, keys)
    for step in range(300):  # a fast roll, and a wheel that wavers
        messages = f"90 3c {60 + step % 7:02x}", f"e0 00 {step % 3:02x}", "80 3c 40"
        for message in messages:
            studio.heard["a:keys"].clear()
            studio.play(keys, message, wait=10 * MS)
            assert studio.hex("a:keys") == [message]

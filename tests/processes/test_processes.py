import itertools
from statistics import mean, median, stdev

import pytest

from msnet import MS, SECOND
from msnet.processes import (
    Breakpoints,
    Chance,
    ListMelody,
    Melody,
    Process,
    Ramp,
    Table,
    henon,
    logistic,
)
from msnet_simulator.world import VirtualTimeScheduler
from tests.rig.virtual import virtual_timeline


class Player:
    def __init__(self):
        self.world, self.sent = VirtualTimeScheduler(), []
        timeline = virtual_timeline(self.world)
        self.now, self.call_at = timeline.now, timeline.call_at

    def send(self, event, at=None):
        self.sent.append(event.copy(date=at))


@pytest.fixture
def player():
    return Player()


def test_100_processes_end_on_their_exact_dates(player):
    for voice in range(100):
        count = 100 + voice
        Melody(player, voice, deltat=60 * SECOND / count, count=count + 1).wake(SECOND)
    player.world.run(62 * SECOND)
    assert {event.note: event.date for event in player.sent} == dict.fromkeys(
        range(100), 61 * SECOND
    )


def test_a_parameter_may_be_anything_and_may_change(player):
    counter = Process(player, itertools.count(1).__next__, 100 * MS).wake(SECOND - 1)
    melody = Melody(player, 60, deltat=100 * MS).wake(SECOND)
    player.world.run(SECOND)
    for pitch in (lambda: 61.4, counter, [63, 64], iter([200])):
        melody.pitch = pitch
        player.world.run(200 * MS)
    assert [event.note for event in player.sent] == [60, 61, 61, 4, 5, 63, 64, 127]
    assert not melody.is_awake


def test_sleep_and_wake_never_double_a_process(player):
    melody = Melody(player, deltat=100 * MS).wake(0)
    player.world.run(150 * MS)
    melody.sleep()
    melody.wake(SECOND).wake(SECOND)
    player.world.run(SECOND)
    assert [event.date // MS for event in player.sent] == [0, 100, 1000, 1100]


@pytest.mark.parametrize(
    ("make", "expected"),
    [
        (lambda *a, **k: Ramp(*a, 0, 8, 4 * MS, **k), [0, 2, 4, 6, 8]),
        (lambda *a, **k: Table(*a, [0, 6, 2], 4 * MS, **k), [0, 3, 6, 4, 2]),
        (lambda *a, **k: Breakpoints(*a, iter([0, 4, 0]), 2 * MS, **k), [0, 2, 4, 2]),
    ],
)
def test_interpolators(player, make, expected):
    values = []
    interpolator = make(player, deltat=MS, action=values.append).wake(0)
    player.world.run(SECOND)
    assert (values, interpolator.value, interpolator.is_awake) == (expected, expected[-1], False)


def test_lists_go_round_at_their_own_lengths(player):
    ListMelody(player, [1, 2, 3], [9, 0], program=5, repeats=2).wake(0)
    player.world.run(9 * SECOND)
    assert (player.sent[0].program, [event.note for event in player.sent[1:]]) == (5, [1, 3, 2])


@pytest.mark.parametrize(
    ("name", "arguments", "statistic", "expected"),
    [
        ("uniform", (2, 4), mean, 3),
        ("choice", ([1, 5],), mean, 3),
        ("linear", (3, 0), mean, 2),
        ("triangular", (0, 6), stdev, 1.5**0.5),
        ("exponential", (2,), stdev, 2),
        ("laplace", (69, 1), stdev, 2**0.5),
        ("gauss", (0, 2), stdev, 2),
        ("cauchy", (5, 1), median, 5),
        ("beta", (1, 3, 0, 8), mean, 2),
        ("weibull", (2, 1), mean, 2),
        ("poisson", (4,), stdev, 2),
    ],
)
def test_distributions_are_right_and_seeded(name, arguments, statistic, expected):
    first, again = (
        list(itertools.islice(getattr(Chance(1), name)(*arguments), 8000)) for _ in range(2)
    )
    assert first == again
    assert statistic(first) == pytest.approx(expected, rel=0.05)


def test_chaotic_maps():
    def distinct(values):
        return len({round(value, 6) for value in itertools.islice(values, 1000, 1200)})

    assert [distinct(logistic(growth)) for growth in (2.8, 3.2, 3.5)] == [1, 2, 4]
    assert min(distinct(logistic(3.9)), distinct(henon())) > 190

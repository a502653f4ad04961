import itertools
from statistics import mean

import pytest

from msnet_simulator.bus import MAX_ATTEMPTS, SimulatedEthernetBus
from msnet_simulator.saturation import saturate
from msnet_simulator.switch import SimulatedSwitch
from msnet_simulator.world import VirtualTimeScheduler


@pytest.mark.parametrize(("size", "rate"), [(64, 14_880), (1518, 812)])
def test_one_station_sends_at_the_rate_of_the_wire(size, rate):
    assert saturate(1, size, 1)["frames_per_s"] == pytest.approx(rate, abs=1)


def duel(world):
    bus, outcomes = SimulatedEthernetBus(world), []
    for card in (bus.new_card(), bus.new_card()):
        bus.send(card, 64, outcomes.append)
    world.run(10**7)
    return bus.collisions, outcomes


def test_two_stations_collide_as_often_as_theory_says():
    # After collision n they draw the same slot once in 2^n, so the mean is 1 + 1/2 + 1/8 + ...
    expected = sum(itertools.accumulate((2**-n for n in range(8)), lambda a, b: a * b))
    assert mean(duel(VirtualTimeScheduler(seed))[0] for seed in range(5000)) == pytest.approx(
        expected, abs=0.03
    )


def test_a_frame_is_dropped_after_16_attempts():
    world = VirtualTimeScheduler()
    world.random.getrandbits = lambda bits: 0
    assert duel(world) == (MAX_ATTEMPTS, [False, False])


@pytest.mark.parametrize(
    ("stations", "size", "share"),
    [(10, 64, 0.962), (64, 64, 0.708), (24, 512, 0.929), (64, 1518, 0.947)],
)
def test_saturation_agrees_with_an_independent_model(stations, size, share):
    assert saturate(stations, size, 3)["wire_share"] == pytest.approx(share, abs=0.03)


def test_a_switch_loses_in_bursts_of_the_asked_length():
    switch = SimulatedSwitch(VirtualTimeScheduler(), loss=0.1, burst=4)
    lost = [switch._loses(("a", "b")) for _ in range(100_000)]
    assert mean(lost) == pytest.approx(0.1, abs=0.01)
    assert mean(
        len(list(run)) for is_lost, run in itertools.groupby(lost) if is_lost
    ) == pytest.approx(4, abs=0.2)

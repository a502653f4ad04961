"""Full collections happen all night, but only where no event has to wait for one."""

import gc
import time
from bisect import bisect

import pytest

from msnet import MS, SECOND
from msnet.node.process.garbage import FullGarbageCollector

TICK = 20_833  # at 120 bpm


@pytest.fixture
def collections(studio, monkeypatch):
    """The dates at which a host a collects."""
    dates, (a,) = [], studio.start("a")
    monkeypatch.setattr(gc, "collect", lambda: dates.append(studio.world.now))
    monkeypatch.setattr(gc, "get_count", lambda: (0, 0, 0))
    a.loop.create_task(FullGarbageCollector(a.node.kernel).run())
    return dates


def test_a_silent_node_collects_once_a_minute(studio, collections):
    studio.run(310 * SECOND)
    assert len(collections) == 5


def test_a_clock_from_a_device_has_most_of_a_tick_for_each_collection(studio, collections):
    keys, synth = studio.patched("a:synth")
    for _ in range(200 * SECOND // TICK):
        keys.play("f8", wait=TICK)
    gaps = [synth.dates[bisect(synth.dates, date)] - date for date in collections]
    assert len(gaps) == 3 and min(gaps) > 15 * MS


def test_a_held_note_puts_a_collection_off_but_not_for_ever(studio, collections):
    keys, _ = studio.patched("a:synth")
    keys.play("90 3c 40", wait=100 * SECOND)
    assert collections == []
    keys.play("80 3c 40", wait=4 * SECOND)
    assert len(collections) == 1
    keys.play("99 24 40", wait=700 * SECOND)
    assert len(collections) == 2


def test_one_slow_collection_does_not_prevent_the_later_ones(studio, collections, monkeypatch):
    readings = iter([0, 0.5])
    monkeypatch.setattr(time, "thread_time", lambda: next(readings, 0))
    studio.hosts["a"].component("clock", "clock", running=True)
    studio.run(500 * SECOND)
    assert len(collections) >= 4

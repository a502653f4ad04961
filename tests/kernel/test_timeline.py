import pytest
from hypothesis import given
from hypothesis import strategies as st

import msnet
from msnet import MS, SECOND, Event, QueueFull
from msnet.kernel import timeline as timelines
from msnet.kernel.calendar_queue import CalendarQueue
from msnet_simulator.world import VirtualTimeScheduler
from tests.rig.virtual import Kernels, virtual_timeline


@given(st.lists(st.tuples(st.sampled_from(["add", "add", "run"]), st.integers(-9000, 40_000))))
def test_the_scheduler_is_a_stable_sort_that_is_never_early(steps):
    scheduler, model, now = CalendarQueue(), [], 0
    for number, (action, amount) in enumerate([*steps, ("run", 10**9)]):
        if action == "run":
            now += abs(amount)
            assert not model or scheduler.next_date() <= min(event.date for event in model)
            due = sorted((event for event in model if event.date <= now), key=lambda e: e.date)
            assert [entry.argument for entry in scheduler.take_due(now, len(model) + 1)] == due
            model = [event for event in model if event.date > now]
            continue
        model.append(event := Event(b"%d" % number, now + amount // 500 * 500))
        scheduler.add(event.date, print, event)
        assert scheduler.pending == len(model)


def test_tasks_run_at_their_dates_unless_cancelled_and_a_failure_harms_nobody(caplog):
    world = VirtualTimeScheduler()
    timeline, ran = virtual_timeline(world), []
    timeline.call_at(5 * MS, lambda: 1 / 0)
    timeline.call_at(5 * MS, lambda: ran.append(world.now))
    timeline.call_at(7 * MS, ran.append, "cancelled").cancel()
    timeline.call_at(3600 * SECOND, lambda: ran.append(world.now))
    world.run(7200 * SECOND)
    assert ran == [5 * MS, 3600 * SECOND]
    assert "ZeroDivisionError" in caplog.text
    assert timeline._alarm.rings == 3  # it does not tick


def test_limits_are_named(monkeypatch):
    studio = Kernels()
    client = studio.open("a:x")
    with pytest.raises(ValueError, match=r"date 10{18} is out of range: it may be up to a year"):
        client.send(msnet.note_on(60).copy(date=10**18))
    monkeypatch.setattr(timelines, "MAX_PENDING", 3)
    with pytest.raises(QueueFull, match="3 events are pending"):
        for _ in range(4):
            client.send(msnet.note_on(60).copy(date=60 * SECOND))


def test_after_a_stall_there_is_no_burst_of_stale_notes():
    studio = Kernels()
    keys, _ = studio.open("a:keys"), studio.open("a:synth")
    studio.connect("a:keys", "a:synth")
    for message, date in (("90 3c 40", 1100), ("b0 07 01", 1200), ("90 3e 40", 4100)):
        keys.send(Event(bytes.fromhex(message), date * MS))
    studio.world.now = 4 * SECOND
    studio.a.timeline._ring()
    studio.world.run(SECOND)
    assert studio.hex("a:synth") == ["b0 07 01", "90 3e 40"]


def test_a_node_that_is_only_busy_drops_no_note():
    def take_slowly(event):
        heard.append(event)
        studio.world.now += 5 * MS

    studio, heard = Kernels(), []
    keys, _ = studio.open("a:keys"), studio.open("a:synth", receive=take_slowly)
    studio.connect("a:keys", "a:synth")
    studio.play(keys, *["90 3c 40", "80 3c 40"] * 300, wait=10 * SECOND)
    assert len(heard) == 600

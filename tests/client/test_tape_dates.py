"""What a client sends by time code is dated by the tape, not by its own timer."""

from msnet import MS, SECOND, Event
from msnet.client.clocks import TimeCodeFollowingClock
from msnet.client.core import ClientEventDispatcher
from msnet_protocol.midi.tape import TimeCodePosition


def test_a_late_timer_does_not_move_the_event(monkeypatch):
    now, rings, sent = [10 * SECOND], [], []
    monkeypatch.setattr(TimeCodeFollowingClock, "set", lambda clock, date: None)
    monkeypatch.setattr(
        TimeCodeFollowingClock, "open_alarm", lambda clock, ring: rings.append(ring) or clock
    )
    clock, core = TimeCodeFollowingClock(lambda: now[0], 0), ClientEventDispatcher("cues")
    clock.tape, core.is_open = TimeCodePosition(now[0], 60 * SECOND, 1.0), True
    core.start(clock, sent.extend)
    core.send([Event(b"\x90\x3c\x40")], 60 * SECOND + 100 * MS)
    now[0] += 130 * MS
    rings[0]()
    assert [event.date // MS for event in sent] == [10_100]

"""The clock that `link` makes of a session's beats. The judge is a model of a sequencer."""

from random import Random

import pytest

from msnet import MS, SECOND, Event, MsnetError
from msnet.components.link.clock_input import IncomingClock
from msnet.components.link.clock_output import BeatTimeline, LinkClockOutput
from msnet.testing import Studio

LEAD = 85 * MS


class Session:
    """It is followed by a sequencer, which counts its place from what it is sent."""

    def __init__(self):
        self.timeline, self.sent = BeatTimeline(0, 0.3, 120), []
        self.output = LinkClockOutput(self.sent.append)
        self.output.renumber(12)

    def run(self, duration, bpm=None, jump=0):
        for now in range(self.timeline.date, self.timeline.date + duration, 10 * MS):
            beat, jump = self.timeline.beat_at(now) + jump, 0
            self.timeline = BeatTimeline(now, beat, bpm or self.timeline.bpm)
            self.output.follow(self.timeline, LEAD)
            self.output.send_until(now + LEAD)

    def place(self):
        """The sequencer's beat at the last tick, and the session's. None if it has stopped."""
        tick, is_playing = 0, False
        for event in self.sent:
            is_playing = {"start": True, "continue": True, "stop": False}.get(
                event.type, is_playing
            )
            if event.type in ("start", "songpos"):
                tick = 6 * event.pos if event.type == "songpos" else 0
            tick += is_playing and event.type == "clock"
        return ((tick - 1) / 24, self.timeline.beat_at(self.sent[-1].date)) if is_playing else None

    def transport(self):
        return [event.type for event in self.sent if event.type != "clock"]


def test_it_starts_on_the_next_downbeat():
    session = Session()
    session.run(100 * MS)
    session.output.play_from(0.6, 4)
    session.run(3 * SECOND)
    (start,) = [event for event in session.sent if event.type == "start"]
    ours, theirs = session.place()
    assert (start.date, theirs - ours) == (1850 * MS, pytest.approx(4))


@pytest.mark.parametrize("beat", [-2, 0.3, 100])
def test_the_first_tick_comes_at_once_whatever_the_beat(beat):
    output = LinkClockOutput([].append)
    output.follow(BeatTimeline(0, beat, 125), LEAD)
    assert LEAD <= output.send_until(0) <= LEAD + 20 * MS


def test_a_downbeat_that_it_learns_of_too_late_is_joined_by_a_song_position():
    session = Session()
    session.run(1840 * MS)
    session.output.play_from(3.99, 4)
    session.run(SECOND)
    ours, theirs = session.place()
    assert (session.transport(), theirs - ours) == (["songpos", "continue"], pytest.approx(4))


@pytest.mark.parametrize("seed", range(20))
def test_the_sequencer_keeps_the_phase_through_any_tempo_and_jump(seed):
    random, session = Random(seed), Session()
    session.output.play_from(1, 4)
    jumps = 0
    for _ in range(10):
        jump = random.choice([0, 0, 1]) * random.choice([-1, 1]) * random.uniform(0.1, 2)
        session.run(random.randrange(1, 200) * 10 * MS, random.choice([20, 97.3, 133, 999]))
        session.run(SECOND, jump=jump)
        jumps += bool(jump)
    session.run(10 * SECOND, 120)
    ours, theirs = session.place()
    assert theirs - ours == pytest.approx(4, abs=1e-4)
    assert session.transport().count("stop") <= jumps


def test_an_uneven_clock_gives_its_tempo_and_its_beat():
    random, clock = Random(0), IncomingClock()
    for event in (Event.make("songpos", pos=8), Event(b"\xfb")):
        clock.follow(event)
    ticks = (Event(b"\xf8", SECOND + n * 25 * MS + random.randrange(-MS, MS)) for n in range(96))
    *_, last = map(clock.follow, ticks)
    assert last.bpm == pytest.approx(100, abs=0.1)
    assert last.date_of(5) == pytest.approx(SECOND + 72 * 25 * MS, abs=300)


def test_a_node_on_loopback_refuses_it():
    with Studio() as studio, pytest.raises(MsnetError, match="keeps to lo"):
        studio.start("link", "link")

import pytest

from msnet import MS, SECOND, Timecode
from msnet_protocol.midi import timecode
from msnet_protocol.midi.tape import FREEWHEEL, TimeCodeFollower
from msnet_protocol.units import NEVER


def test_drop_frame_is_right_at_every_minute_of_the_day():
    count = 0
    for minute in range(24 * 60):
        dropped = 2 if minute % 10 else 0
        first = Timecode(*divmod(minute, 60), 0, dropped, 29.97)
        last = Timecode(*divmod(minute, 60), 59, 29, 29.97)
        for position, frame in ((first, count), (last, count + 1799 - dropped)):
            assert position.frame_count == frame
            assert position.date == pytest.approx(frame * 1001e6 / 30000, abs=1)
            assert Timecode.from_date(position.date, 29.97) == position
        count += 1800 - dropped
    assert count == 24 * 107_892


def test_a_dropped_label_does_not_exist():
    with pytest.raises(ValueError, match="starts this minute at frame 2"):
        Timecode.parse("00:01:00;01", 29.97)


def roll(follower, start, frames, at=SECOND, speed=1.0):
    quarter = float(timecode.frame_length(start.fps)) / 4 / speed
    for pair in range(frames // 2):
        position = Timecode.from_frame_count(start.frame_count + 2 * pair, start.fps)
        for piece, raw in enumerate(timecode.quarter_frames(position)):
            date = round(at + (8 * pair + piece) * quarter)
            follower.follow(raw, date)
    return date


@pytest.mark.parametrize("fps", timecode.RATES)
def test_the_follower_knows_position_rate_and_speed(fps):
    follower, start = TimeCodeFollower(), Timecode(1, 0, 59, 20, fps)
    now = roll(follower, start, 100, speed=1.01)
    assert follower.tape.fps == fps
    assert follower.tape.speed == pytest.approx(1.01, abs=1e-4)
    assert follower.tape.position_at(now) == pytest.approx(
        start.date + (now - SECOND) * 1.01, abs=5
    )


def test_the_tape_freewheels_and_then_stops():
    follower = TimeCodeFollower()
    now = roll(follower, Timecode(0, 0, 0, 0), 20)
    tape = follower.tape
    assert tape.position_at(now + 100 * MS) == tape.position + 100 * MS
    assert tape.position_at(now + 9 * SECOND) == tape.position + FREEWHEEL
    assert tape.date_of(tape.position + SECOND) == NEVER


def test_a_full_frame_locates_and_quarter_frames_move_on_from_there():
    follower, cue = TimeCodeFollower(), Timecode(2, 3, 4, 6, 30)
    follower.follow(timecode.full_frame(cue), 0)
    assert follower.tape.position_at(5 * SECOND) == cue.date
    follower.follow(timecode.quarter_frames(cue)[0], 9 * SECOND)
    assert follower.tape.position_at(9 * SECOND + MS) == pytest.approx(cue.date + MS, abs=1)

"""The reader merges tracks a batch at a time, and must give the order and dates that mido does."""

import io
from random import Random

import mido
import pytest

from msnet_protocol.midi.smf.reading import MidiFile
from msnet_protocol.midi.smf.track import META


def random_message(random):
    time, channel = random.choice([0, 0, 0, 1, 10, 200, 20_000]), random.randrange(2)
    note = {"note": random.randrange(128), "velocity": random.randrange(128)}
    makers = [
        lambda: mido.Message("note_on", channel=channel, time=time, **note),
        lambda: mido.Message("pitchwheel", channel=channel, time=time),
        lambda: mido.Message("aftertouch", channel=channel, value=10, time=time),
        lambda: mido.Message("sysex", data=[1] * random.randrange(1, 300), time=time),
        lambda: mido.MetaMessage("set_tempo", tempo=random.randrange(10**5, 10**6), time=time),
    ]
    return random.choices(makers, [30, 3, 3, 1, 1])[0]()


@pytest.mark.parametrize("tracks", [1, 2, 16, 65, 300])
def test_tracks_are_merged_as_mido_merges_them(tracks):
    random, file = Random(tracks), mido.MidiFile()
    for _ in range(tracks):
        count = random.randrange(8000 // tracks)
        file.tracks.append(mido.MidiTrack(random_message(random) for _ in range(count)))
    file.save(file=(content := io.BytesIO()))
    expected, seconds = [], 0
    for message in file:
        seconds += message.time
        if not message.is_meta:
            expected.append((bytes(message.bytes()), seconds * 10**6))
    events = [e for e in MidiFile(content.getvalue(), pytest.fail) if not e.raw.startswith(META)]
    assert [event.raw for event in events] == [raw for raw, _ in expected]
    assert [event.date for event in events] == pytest.approx([d for _, d in expected], abs=1)

from hypothesis import given
from hypothesis import strategies as st

from msnet_protocol.midi.held import HeldNotes, note_key

NOTES = st.tuples(st.sampled_from([0x80, 0x90, 0x91]), st.integers(60, 61), st.integers(0, 1))


@given(st.lists(st.lists(NOTES.map(bytes), max_size=40), max_size=4))
def test_a_run_of_notes_is_followed_like_each_by_itself(runs):
    singly, together = HeldNotes(), HeldNotes()
    keys = [note_key(channel, note) for channel in (0, 1) for note in (60, 61)]
    for run in runs:
        for raw in run:
            singly.follow(raw)
        together.follow_notes(b"".join(run))
        assert together.strikes == singly.strikes
        assert [*map(together.is_down, keys)] == [*map(singly.is_down, keys)]
        for held in (singly, together):
            held.follow(b"\xb0\x7b\x00")

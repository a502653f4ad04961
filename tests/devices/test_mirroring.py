"""`port mirror` on ALSA, with two USB instruments. Other programs stand in for the DAW."""

from tests.rig.guest import programs
from tests.rig.guest.hosts import until


def test_a_daw_plays_one_far_instrument_and_records_another_also_after_a_replug(bench):
    keys, synth = bench.instrument(0), bench.instrument(1, product="Juno")
    a, _ = bench.pair()
    a.msnet("port", "mirror", "b:")
    mirrored = {
        name for name in programs.ports() if name.startswith("msnet-a:") and " on b" in name
    }
    assert {"msnet-a:Keys MIDI 1 on b out", "msnet-a:Juno MIDI 1 on b in"} <= mirrored
    assert len([each for each in mirrored if "f_midi" not in each]) == 4  # the gadgets' own sides
    recorder = bench.listener("msnet-a:Keys MIDI 1 on b out")
    player = bench.sender("msnet-a:Juno MIDI 1 on b in")

    def plays_both_ways(note):
        keys.play(f"90 {note:02x} 40 80 {note:02x} 40")
        player.play(f"b0 10 {note:02x}")
        return ("off", note) in recorder.notes and bytes([0xB0, 16, note]) in synth.heard

    until(lambda: plays_both_ways(60))
    for instrument in (keys, synth):
        instrument.unplug()
        instrument.plug()
    until(lambda: plays_both_ways(61))
    assert (bytes(keys.heard), any(each["cut"] for each in a.connections())) == (b"", False)

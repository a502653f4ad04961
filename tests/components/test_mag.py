from hypothesis import given
from hypothesis import strategies as st

from msnet import Event
from msnet_protocol import mag
from msnet_protocol.midi.kinds import is_well_formed


@given(st.binary(min_size=8, max_size=8), st.binary())
def test_a_dump_is_7_bit_clean_and_reads_back(identifier, state):
    message = mag.ComponentSysExMessage(mag.ComponentSysExKind.DUMP, identifier, b"TEST", 0, state)
    assert is_well_formed(message.encode())
    assert mag.decode(message.encode()) == message


def test_a_component_dumps_restores_and_quits_over_sysex(chain):
    part = chain.add("transpose", semitones=7)
    dump = chain.through("f0 7d 4d 01 f7")
    assert dump.startswith("f0 7d 4d 02 01 00 69 64 65 6e 74 69 00 74 54 52 53 50 7b")
    part.set({"semitones": 0})
    assert chain.through(dump.replace("54 52 53 50", "45 43 48 4f") + ", 90 3c 40") == "90 3c 40"
    assert chain.through(dump + ", 90 3d 40") == "90 44 40"
    assert chain.through("f0 7d 4d 03 f7") == "80 3c 40, 80 44 40"
    assert not part.client.is_open


def test_two_instances_follow_each_other_without_a_loop(chain):
    one, other = chain.add("transpose"), chain.start("other", "transpose", {})
    chain.connect("a:part0", "a:other")
    chain.connect("a:other", "a:part0")
    control = bytes.fromhex("f0 7d 4d 04 00 54 52 53 50 00 2d 35 f7")  # TRSP, setting 0, "-5"
    chain.play(chain.input, Event(control))
    assert one.component.semitones == other.component.semitones == -5
    assert [event.raw for event in chain.heard["a:out"]] == [control]

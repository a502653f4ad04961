import pytest

import msnet
from msnet import MS, SECOND, Change, Event, MsnetError
from msnet.model import lookup
from msnet.model.filter import EventFilter
from msnet.model.steps import at_once
from tests.rig.virtual import Kernels


@pytest.fixture(params=["a:synth", "b:synth"])
def patched(request):
    studio = Kernels("a", "b")
    keys, synth = studio.open("a:keys"), studio.open(request.param)
    studio.connect("a:keys", synth.address)
    return studio, keys, synth


@pytest.mark.parametrize("fault", ["source", "connection"])
def test_notes_and_pedals_are_released_when_their_route_goes(patched, fault):
    studio, keys, synth = patched
    studio.play(
        keys, "90 3c 40", "90 3c 40", "91 3e 40", "b0 40 7f", "90 40 40", "90 40 00", wait=MS
    )
    if fault == "source":
        keys.close()
    else:
        studio.disconnect("a:keys", synth.address)
    studio.world.run(SECOND)
    assert studio.hex(synth.address)[6:] == ["80 3c 40", "80 3c 40", "81 3e 40", "b0 40 00"]


def test_the_release_comes_after_what_a_delay_still_holds(patched):
    studio, keys, synth = patched
    studio.connect("a:keys", synth.address, delay_us=500 * MS)
    studio.play(keys, "90 3c 40", wait=MS)
    keys.close()
    studio.world.run(SECOND)
    assert studio.hex(synth.address) == ["90 3c 40", "80 3c 40"]


def test_a_source_that_goes_does_not_cut_the_same_note_of_another(patched):
    studio, keys, synth = patched
    other = studio.open("a:other")
    studio.connect("a:other", synth.address)
    for source in (keys, other):
        studio.play(source, "90 3c 40", "b0 40 7f")
    keys.close()
    studio.world.run(SECOND)
    assert len(studio.heard[synth.address]) == 4
    studio.play(other, "80 3c 01")
    assert studio.hex(synth.address)[4:] == ["80 3c 01", "80 3c 40"]


def test_a_note_with_a_duration_stays_one_event_until_bytes_are_needed(patched):
    studio, keys, synth = patched
    note = msnet.note(60, duration=SECOND)
    studio.play(keys, note)
    synth.input.wants_bytes = True
    studio.play(keys, note)
    keys.close()
    studio.world.run(2 * SECOND)
    whole, start, end = studio.heard[synth.address]
    assert (whole.type, start.type, end.type, end.date - start.date) == (
        "note",
        "note_on",
        "note_off",
        SECOND,
    )


def test_connections_apply_at_delivery(patched):
    studio, keys, synth = patched
    studio.play(keys, Event(b"\xf8", 2 * SECOND))
    studio.disconnect("a:keys", synth.address)
    studio.open("a:late")
    studio.connect("a:keys", "a:late")
    studio.world.run(SECOND)
    assert (studio.hex(synth.address), studio.hex("a:late")) == ([], ["f8"])


@pytest.mark.parametrize("on_client", [True, False])
@pytest.mark.parametrize(
    ("passing", "expected"),
    [({"channels": [1]}, [1, 2, 3]), ({"kinds": ["Notes"]}, [0, 3]), ({"ports": [7]}, [1])],
)
def test_filters(patched, on_client, passing, expected):
    studio, keys, synth = patched
    if on_client:
        synth.input.filter = EventFilter.of(**passing)
    else:
        studio.connect("a:keys", synth.address, filter=EventFilter.of(**passing))
    sent = [
        msnet.note_off(1),
        msnet.program_change(1, channel=1).copy(port=7),
        Event(b"\xf8"),
        msnet.note(1, duration=1, channel=1),
    ]
    studio.play(keys, *sent)
    assert [event.raw for event in studio.heard[synth.address]] == [sent[i].raw for i in expected]


def test_the_shortest_delay_wins_and_network_aligns_with_a_remote_synth():
    studio = Kernels("a", "b")
    keys, _, _ = studio.open("a:keys"), studio.open("a:near"), studio.open("b:far")
    studio.folder("a:f")
    studio.connect("a:keys", "b:far")
    studio.connect("a:keys", "a:near", delay_us=150 * MS)
    studio.connect("a:keys", "a:f", network_delay=True)
    studio.connect("a:f/", "a:f/")
    studio.connect("a:f", "a:near")
    studio.play(keys, "f8")
    assert studio.heard["a:near"] == studio.heard["b:far"] == [Event(b"\xf8", SECOND + 80 * MS)]


def test_an_alarm_that_raises_harms_nobody(caplog):
    studio = Kernels()
    changes = []
    studio.a.change_listeners += [lambda _: 1 / 0, changes.extend]
    keys, bad, _ = studio.open("a:keys"), studio.open("a:bad"), studio.open("a:good")
    bad.input.receive = lambda event: 1 / 0
    studio.connect("a:keys", "a:bad")
    studio.connect("a:keys", "a:good")
    studio.play(keys, "f8")
    assert studio.hex("a:good") == ["f8"]
    assert Change("connection", "a:keys -> a:good", True) in changes
    assert "a:bad failed on an event" in caplog.text


@pytest.mark.parametrize(
    ("typed", "found"),
    [
        ("Flu\u0302te", "a:Flûte"),
        ("flûte", "a:Flûte"),
        ("B:ピアノ", "b:ピアノ 1"),
        ("hw%3a1", "a:hw%3A1%2F2"),
        ("hw:1/2", "a:hw%3A1%2F2"),
        (" synth ", "a:synth"),
        ("synth 2", "a:synth 2"),
    ],
)
def test_names_are_found_as_people_type_them(typed, found):
    studio = Kernels("a", "b")
    for address in ("a:Flûte", "b:ピアノ 1", "a:hw%3A1%2F2", "a:synth", "a:synth 2"):
        studio.open(address)
    assert at_once(lookup.find(studio.a.graph, typed, "a")) == found


@pytest.mark.parametrize(
    ("typed", "message"),
    [
        ("syn", "could be a:synth or a:synth 2"),
        ("synht", "Did you mean a:synth"),
        ("c:x", "no host named c"),
        ("\x1b[2J", r"\\x1b"),
    ],
)
def test_a_name_that_is_not_found_gets_help(typed, message):
    studio = Kernels()
    studio.open("a:synth")
    studio.open("a:synth 2")
    with pytest.raises(MsnetError, match=message):
        at_once(lookup.find(studio.a.graph, typed, "a"))


@pytest.mark.parametrize("is_latched", [True, False])
def test_a_release_does_not_wait_for_a_source_that_will_never_let_go(is_latched):
    studio = Kernels()
    keys, other = studio.open("a:keys"), studio.open("a:other", is_latched=is_latched)
    studio.open("a:synth")
    for source in (keys, other):
        studio.connect(source.address, "a:synth")
    studio.play(other, "90 3c 40", *([] if is_latched else ["90 3c 40", "80 3c 01"]))
    studio.play(keys, "90 3c 40")
    keys.close()
    assert studio.hex("a:synth")[-1] == "80 3c 40"

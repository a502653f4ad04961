"""Who is heard when two sides meet that disagree about a spare."""

import pytest

from msnet import SECOND
from msnet.show.failover.requests import RemoveSpareSourceRequest, SwitchToSpareRequest
from msnet.show.scenes.requests import ListScenesRequest
from tests.rig.nodes import VirtualHost
from tests.show.test_meeting import cut_off, everywhere, rejoin


@pytest.mark.parametrize(
    "edit", [SwitchToSpareRequest("c:tracks"), RemoveSpareSourceRequest("b:tracks")]
)
def test_the_smaller_side_does_not_change_who_the_larger_hears(studio, band, edit):
    a, _, c, _ = band
    for host in "abc":
        studio.plug(f"{host}:tracks")
    a.connect("tracks", "b:synth")
    a.spare("b:tracks", "a:tracks"), a.spare("c:tracks", "a:tracks")
    a.ask(SwitchToSpareRequest("b:tracks"))
    cut_off(studio, "c")
    c.ask(edit)
    rejoin(studio)
    assert everywhere(studio, VirtualHost.playing) == ["b:tracks"] * 2


def test_a_takeover_on_the_smaller_side_leaves_the_larger_with_its_main(studio):
    a, *_, d, _ = studio.start("abcde")
    for address in ("a:tracks", "c:tracks", "b:synth", "d:synth"):
        studio.plug(address)
    a.connect("tracks", "b:synth"), a.connect("tracks", "d:synth")
    a.spare("c:tracks", "a:tracks")
    studio.run(5 * SECOND)
    cut_off(studio, "c", "d")
    assert (a.playing(), d.playing()) == (["a:tracks"], ["c:tracks"])
    rejoin(studio)
    assert everywhere(studio, VirtualHost.playing) == ["a:tracks"]


def test_a_takeover_holds_where_the_larger_side_has_no_destination(studio):
    a, _, c = studio.start("abc")
    for address in ("a:tracks", "c:tracks", "c:synth"):
        studio.plug(address)
    a.connect("tracks", "c:synth")
    a.spare("c:tracks", "a:tracks")
    studio.run(5 * SECOND)
    cut_off(studio, "c")
    assert c.playing() == ["c:tracks"]
    rejoin(studio)
    assert everywhere(studio, VirtualHost.playing) == ["c:tracks"]


@pytest.mark.parametrize("is_ring", [False, True])
def test_a_source_that_the_smaller_side_makes_a_spare_plays_on(studio, band, is_ring):
    a, b, c, synth = band
    tracks, _ = studio.plug("a:tracks"), studio.plug("c:tracks")
    a.connect("tracks", "b:synth"), c.connect("tracks", "b:synth")
    cut_off(studio, "c")
    c.spare("a:tracks", "c:tracks")
    if is_ring:
        a.spare("c:tracks", "a:tracks")
    rejoin(studio)
    tracks.play("90 3c 40", wait=SECOND)
    assert (synth.take(), everywhere(studio, VirtualHost.playing)) == ("90 3c 40", ["a:tracks"])
    if is_ring:
        assert b.ask(ListScenesRequest()).overruled[0].startswith("c made a:tracks the spare")
        b.ask(RemoveSpareSourceRequest("c:tracks"))
        assert (b.playing(), b.ask(ListScenesRequest()).overruled) == ([], [])

"""The main is on a, the spare on b, and the synth on c."""

from itertools import pairwise
from random import Random

import pytest

from msnet import MS, SECOND, MsnetError
from msnet.control.requests.hosts import ForgetHostRequest
from msnet.control.requests.patching import ChangeClientFolderRequest, MoveToFolderRequest
from msnet.show.failover.requests import RemoveSpareSourceRequest, SwitchToSpareRequest
from msnet.show.scenes.requests import (
    GoToSceneRequest,
    ListScenesRequest,
    ReplaceClientRequest,
    SaveSceneRequest,
)


class Stage:
    def __init__(self, studio, profile="", silence_ms=None, spare="b:spare", synth="c:synth"):
        self.studio = studio
        self.a, self.b, self.c = studio.start("abc")
        self.main, self.spare, self.synth = map(studio.plug, ["a:main", spare, synth])
        self.a.connect("main", synth, profile=profile)
        assert self.c.spare(spare, "a:main", silence_ms).problems == []
        self.playing = [self.main, self.spare]
        studio.run(100 * MS)

    def fail(self, how):
        if how == "cable":
            self.studio.part("ab", "ac")
            return
        self.playing.remove(self.main)
        {"killed": self.a.kill, "exits": self.main.unplug, "freezes": lambda: None}[how]()

    def play_in_step(self, messages, gap, skew=0):
        world = self.studio.world
        for number, message in enumerate(messages):
            for player, lag in [(self.main, max(0, -skew)), (self.spare, max(0, skew))]:
                world.at(world.now + number * gap + lag, self._play, player, message)

    def _play(self, player, message):
        if player in self.playing:
            player.play(message)


def piece(notes=60):
    """Each note overlaps the next."""
    steps = [[bytes([0x90, 30 + n, 1 + n]), bytes([0x80, 29 + n, 64])] for n in range(notes)]
    return [raw for step in steps for raw in step if raw != b"\x80\x1d\x40"] + [
        bytes([0x80, 29 + notes, 64])
    ]


@pytest.mark.parametrize("how", ["cable", "killed", "exits"])
@pytest.mark.parametrize("seed", range(4))
def test_in_step_nothing_is_missed_or_doubled(studio, how, seed):
    random = Random(seed)
    profile = "live" if seed % 4 == 3 else ""
    stage, messages = Stage(studio, profile), piece()
    stage.play_in_step(messages, 7 * MS, skew=random.randint(-5 * MS, 5 * MS))
    studio.run(random.randint(200 * MS, 500 * MS))
    stage.fail(how)
    studio.run(6 * SECOND)
    assert stage.synth.heard == messages
    dates = stage.synth.dates
    assert max(b - a for a, b in pairwise(dates)) < (90 if profile else 25) * MS
    assert stage.b.playing() == stage.c.playing() == ["b:spare"]


@pytest.mark.parametrize("spare", ["b:spare", "c:spare", "a:spare"])
def test_a_takeover_releases_what_only_the_main_held_and_sets_what_differs(studio, spare):
    stage = Stage(studio, spare=spare)
    stage.main.play("c0 01, b0 07 10, b0 0a 20, 90 3c 40, 90 3e 40, b0 40 7f, e0 00 70")
    stage.spare.play("c0 02, b0 07 10, b0 0a 30, 90 3e 40, 90 41 40", wait=300 * MS)
    stage.synth.take()
    stage.fail("exits")
    studio.run(300 * MS)
    assert stage.synth.take() == "80 3c 40, b0 40 00, e0 00 40, c0 02, b0 0a 30"
    stage.spare.play("80 3e 40", wait=300 * MS)
    assert stage.synth.unsettled() == []


def test_a_frozen_main_is_replaced_after_its_silence(studio):
    stage, messages = Stage(studio, silence_ms=200), piece()
    stage.play_in_step(messages, 10 * MS)
    studio.run(305 * MS)
    stage.fail("freezes")
    studio.run(2 * SECOND)
    dates = stage.synth.dates
    assert 200 * MS <= max(b - a for a, b in pairwise(dates)) <= 210 * MS
    assert (stage.synth.heard[-70:], stage.synth.unsettled()) == (messages[-70:], [])


@pytest.mark.parametrize("skew", [-30 * MS, 0, 30 * MS])
def test_a_rest_of_both_is_no_silence(studio, skew):
    stage = Stage(studio, silence_ms=200)
    for gap in (190 * MS, 210 * MS, SECOND):
        stage.play_in_step(piece(2), gap, skew)
        studio.run(5 * gap)
    assert stage.c.playing() == ["a:main"]


@pytest.mark.parametrize("repair", ["on", "off"])
def test_a_minute_of_loss_is_no_failure(studio, repair, monkeypatch):
    start = studio.start
    monkeypatch.setattr(studio, "start", lambda names: start(names, repair=repair))
    stage, random = Stage(studio), Random(1)
    studio.switch.passes = lambda *packet: random.random() > 0.05
    studio.run(60 * SECOND)
    assert stage.c.playing() == ["a:main"]


@pytest.mark.parametrize("outage", [200 * MS, 6 * SECOND])
@pytest.mark.parametrize("host", "bc")
def test_an_outage_of_another_host_is_no_failure_of_the_main(studio, host, outage):
    stage = Stage(studio)
    stage.play_in_step(piece(), 100 * MS)
    studio.part(*(host + other for other in "abc"))
    studio.run(outage)
    studio.part()
    studio.run(13 * SECOND)
    assert [each.playing() for each in studio.hosts.values()] == [["a:main"]] * 3
    assert stage.synth.unsettled() == []


def test_it_stays_on_the_spare_until_told_otherwise(studio):
    stage = Stage(studio)
    stage.fail("killed")
    studio.run(5 * SECOND)
    stage.a.start()
    studio.meet()
    stage.main.play("b0 07 01")
    stage.spare.play("b0 07 02", wait=200 * MS)
    assert (stage.synth.take(), stage.a.playing()) == ("b0 07 02", ["b:spare"])
    stage.b.ask(SwitchToSpareRequest("a:main"))
    stage.spare.play("b0 07 03", wait=200 * MS)
    assert stage.synth.take() == "b0 07 01"


def test_the_main_stands_in_for_a_spare_that_fails_in_turn(studio):
    stage = Stage(studio)
    stage.c.ask(SwitchToSpareRequest("b:spare"))
    stage.b.kill()
    studio.run(200 * MS)
    assert stage.c.playing() == ["a:main"]


def test_the_spare_follows_scenes_and_restarts_while_the_main_is_dead(studio):
    stage, other = Stage(studio), studio.plug("c:other")
    stage.c.save("one")
    stage.a.disconnect("main", "c:synth")
    stage.a.connect("main", "c:other")
    stage.c.save("two")
    stage.fail("killed")
    studio.run(5 * SECOND)
    stage.b.kill()
    stage.b.start()
    studio.meet()
    stage.spare.play("90 3c 40", wait=200 * MS)
    stage.c.go("one")
    stage.spare.play("80 3c 40, b0 07 01", wait=200 * MS)
    assert (other.hex, stage.synth.hex) == ("90 3c 40, 80 3c 40", "b0 07 01")


def test_a_spare_that_is_only_first_to_start_gives_way(studio):
    stage = Stage(studio)
    for host in (stage.c, stage.b, stage.a):
        host.stop()
    stage.c.start(), stage.b.start()
    studio.meet()
    stage.spare.play("b0 07 02", wait=10 * SECOND)
    stage.a.start()
    studio.meet()
    assert (stage.synth.hex, stage.c.playing()) == ("b0 07 02", ["a:main"])


def test_the_spare_keeps_its_own_destinations_but_is_never_heard_twice(studio):
    stage, meter = Stage(studio), studio.plug("c:meter")
    stage.b.connect("spare", "c:meter")
    stage.b.connect("spare", "c:synth")
    stage.a.connect("main", "b:spare")
    stage.main.play("b0 07 01")
    stage.spare.play("b0 07 02", wait=200 * MS)
    assert (stage.synth.hex, meter.hex, stage.spare.hex) == ("b0 07 01", "b0 07 02", "b0 07 01")


def test_removing_a_spare_that_plays_hands_back_with_nothing_doubled(studio):
    stage, messages = Stage(studio), piece()
    stage.play_in_step(messages, 10 * MS)
    stage.c.ask(SwitchToSpareRequest("b:spare"))
    studio.run(200 * MS)
    stage.c.ask(RemoveSpareSourceRequest("b:spare"))
    studio.run(3 * SECOND)
    assert (stage.synth.heard, stage.c.playing()) == (messages, [])
    assert [host.node.timeline.pending for host in studio.hosts.values()] == [0, 0, 0]


def test_a_spare_may_have_a_spare(studio):
    stage, third = Stage(studio), studio.plug("c:third")
    stage.c.spare("c:third", "b:spare")
    heard = []
    for host in (stage.a, stage.b):
        studio.run(100 * MS)
        host.kill()
        studio.run(300 * MS)
        heard.append(stage.c.playing()[0])
    third.play("b0 07 03", wait=MS)
    assert (heard, stage.synth.hex) == (["b:spare", "c:third"], "b0 07 03")


@pytest.mark.parametrize(
    ("spare", "main", "cause"),
    [
        ("a:main", "a:main", "its own spare"),
        ("a:main", "b:spare", "a ring of spares"),
        ("b:spare", "c:synth", "is the spare of a:main"),
        ("d:spare", "a:main", "no host named d"),
    ],
)
def test_bad_spares_are_refused(studio, spare, main, cause):
    stage = Stage(studio)
    with pytest.raises(MsnetError, match=cause):
        stage.c.spare(spare, main)
    assert stage.c.playing() == ["a:main"]


def test_the_spare_plays_on_through_the_folders_of_a_host_that_has_gone(studio):
    a, _, c = studio.start("abc")
    _, spare, synth = map(studio.plug, ["a:main", "b:spare", "c:synth"])
    a.connect("main", "c:synth", kinds=["cc"])
    a.ask(ChangeClientFolderRequest("add", "box"))
    a.ask(MoveToFolderRequest("main", "box/"))
    c.spare("b:spare", "a:box/main")
    a.kill()
    studio.run(5 * SECOND)
    spare.play("c0 01, b0 07 02", wait=200 * MS)
    assert synth.hex == "b0 07 02"


def test_a_spare_that_plays_as_it_appears_is_not_heard(studio):
    stage = Stage(studio, profile="direct")
    stage.spare.unplug()
    studio.run(100 * MS)
    studio.switch.passes = lambda datagram, *ends: datagram[5] >= 16  # events, but no directory
    studio.plug("b:spare").play("c0 05", wait=50 * MS)
    assert stage.synth.hex == ""


def test_another_client_with_the_id_of_a_spare_that_has_gone_is_heard(studio):
    stage = Stage(studio)
    stage.b.instruments.clear()
    stage.b.kill(), stage.b.start()
    studio.run(SECOND)
    other = studio.plug("b:other")
    stage.b.connect("other", "c:synth")
    other.play("c0 05", wait=200 * MS)
    assert stage.synth.hex == "c0 05"


def test_only_the_one_that_plays_calls_scenes(studio):
    stage = Stage(studio, silence_ms=100)
    for name in "123":
        stage.c.save(f"song {name}")
    stage.c.go("1")
    stage.c.trigger("a:main", next="program_change")
    for number in (2, 3):
        stage.play_in_step([b"\xcf\x00"], 0, skew=3 * MS)
        studio.run(SECOND)
        assert f"song {number}*" in stage.c.scenes()
        if stage.main in stage.playing:
            stage.fail("killed")
            studio.run(200 * MS)
    assert stage.synth.hex == ""


def test_one_late_chord_is_no_playing_on_but_a_slow_piece_is(studio):
    stage = Stage(studio, silence_ms=200)
    stage.play_in_step(piece(3), 100 * MS, skew=60 * MS)
    studio.run(3 * SECOND)
    assert stage.c.playing() == ["a:main"]
    stage.spare.play("90 3c 40", wait=150 * MS)
    assert stage.synth.heard[-1] == b"\x90\x3c\x40"


def test_a_change_of_the_cast_forgets_nothing(studio):
    stage = Stage(studio)
    stage.main.play("c0 01, 90 3c 40")
    stage.spare.play("c0 02, 90 3c 40", wait=200 * MS)
    stage.c.spare("b:spare", "a:main", 500)
    stage.c.ask(SwitchToSpareRequest("b:spare"))
    stage.c.spare("c:third", "a:main")
    studio.run(3 * SECOND)
    assert stage.synth.hex == "c0 01, 90 3c 40, c0 02"


@pytest.mark.parametrize("outage", [300 * MS, 7 * SECOND])
def test_a_spare_that_is_cut_off_plays_only_for_its_own_host(studio, outage):
    stage, near = Stage(studio), studio.plug("b:near")
    stage.a.connect("main", "b:near")
    stage.play_in_step(piece(45), 100 * MS)
    studio.run(SECOND)
    studio.part("ab", "bc")
    studio.run(outage)
    studio.part()
    studio.run(9 * SECOND)
    assert [each.playing() for each in studio.hosts.values()] == [["a:main"]] * 3
    assert (stage.synth.heard, near.unsettled()) == (piece(45), [])
    assert len(near.heard) >= 88


def test_the_time_code_of_a_restarted_main_is_not_heard(studio):
    a, b, c = studio.start("abc")
    video = studio.plug("c:video")
    a.component("timecode", "a:main", autostart=True)
    b.component("timecode", "b:spare", autostart=True)
    a.connect("main", "c:video")
    c.spare("b:spare", "a:main")
    studio.run(3 * SECOND)
    a.kill()
    studio.run(3 * SECOND)
    video.take()
    a.start()
    studio.meet()
    studio.run(2 * SECOND)
    seconds = [raw[1] & 15 for raw in video.heard if raw[0] == 0xF1 and raw[1] >> 4 == 2]
    assert seconds == sorted(seconds) and seconds[0] > 4 and c.playing() == ["b:spare"]
    assert all(raw[0] == 0xF1 for raw in video.heard)


def test_a_spare_that_plays_softer_doubles_no_note_at_a_takeover(studio):
    stage = Stage(studio)
    for note in range(40, 70):
        for player in stage.playing:
            player.play(bytes([0x90, note, 64 if player is stage.main else 32]))
        studio.run(10 * MS)
        if note == 55:
            stage.fail("killed")
    studio.run(SECOND)
    assert [raw[1] for raw in stage.synth.heard if raw[0] == 0x90] == [*range(40, 70)]


@pytest.mark.parametrize("how", ["kill", "stop"])
@pytest.mark.parametrize("has_scene", [False, True])
@pytest.mark.parametrize("asked", "bc")
def test_a_spare_takes_the_place_of_a_main_whose_host_is_forgotten(studio, how, has_scene, asked):
    stage = Stage(studio)
    if has_scene:
        stage.c.ask(SaveSceneRequest("One"))
    getattr(stage.a, how)()
    studio.run(6 * SECOND)
    stage.spare.play("90 3c 40", wait=300 * MS)
    studio.hosts[asked].ask(ForgetHostRequest("a"))
    studio.run(200 * MS)
    stage.spare.play("c0 05, 80 3c 40", wait=300 * MS)
    if has_scene:
        stage.c.ask(GoToSceneRequest("One"))
    stage.spare.play("c0 06", wait=300 * MS)
    assert stage.synth.hex == "90 3c 40, c0 05, 80 3c 40, c0 06"
    assert stage.b.playing() == []


def test_a_spare_that_replaces_its_living_main_is_heard_at_once(studio):
    stage = Stage(studio)
    stage.c.ask(ReplaceClientRequest("a:main", "b:spare"))
    stage.main.play("c0 01")
    stage.spare.play("c0 02", wait=300 * MS)
    assert stage.synth.hex == "c0 02"


def test_an_absent_spare_is_no_heir_and_nor_is_its_namesake(studio):
    stage, drums = Stage(studio), studio.plug("b:spare drums")
    stage.spare.unplug()
    stage.a.stop()
    studio.run(SECOND)
    stage.c.ask(ForgetHostRequest("a"))
    drums.play("c0 05", wait=300 * MS)
    assert (stage.c.patch(), stage.synth.hex) == ([], "")


def test_a_main_is_forgotten_though_it_and_its_spare_are_triggers(studio):
    stage = Stage(studio)
    for address in ("a:main", "b:spare"):
        stage.c.trigger(address, next="control_change 80")
    stage.a.stop()
    studio.run(SECOND)
    stage.c.ask(ForgetHostRequest("a"))
    assert [each.address for each in stage.c.ask(ListScenesRequest()).triggers] == ["b:spare"]


@pytest.mark.parametrize("change", [ForgetHostRequest("a"), RemoveSpareSourceRequest("b:spare")])
def test_a_spare_that_an_undo_brings_back_plays_for_its_absent_main(studio, change):
    stage = Stage(studio)
    stage.a.kill()
    studio.run(6 * SECOND)
    stage.c.ask(change)
    studio.run(3 * SECOND)
    stage.c.undo()
    stage.spare.play("c0 05", wait=300 * MS)
    assert (stage.c.playing(), stage.synth.hex) == (["b:spare"], "c0 05")

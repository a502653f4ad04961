"""Hosts that meet change nothing that is playing, and lose no edit."""

import itertools
import json

import pytest

from msnet import MS, SECOND
from msnet.control.requests.hosts import ForgetHostRequest
from msnet.control.requests.status import ReadStatsRequest
from msnet.show.scenes.requests import (
    GoToSceneRequest,
    ListScenesRequest,
    RemoveSceneRequest,
    RenameSceneRequest,
    ReorderSceneRequest,
    SaveSceneRequest,
)
from tests.rig.nodes import VirtualHost

YEAR = 365 * 86_400 * SECOND


def cut_off(studio, *names):
    """From all others, until they have noticed."""
    studio.part(*itertools.product(names, studio.hosts.keys() - names))
    studio.run(5 * SECOND)


def rejoin(studio):
    studio.part()
    studio.meet()
    studio.run(2 * SECOND)


def everywhere(studio, look):
    first, *others = map(look, studio.hosts.values())
    assert others == [first] * len(others)
    return first


def scenes(studio):
    return everywhere(studio, VirtualHost.scenes)


def patch_in(host, scene):
    host.go(scene)
    return host.patch()


def stranger(studio, name="c"):
    """A laptop that has run for a while, and has never met the others."""
    studio.part(*((name, other) for other in "abde"))
    host = studio.hosts[name] = VirtualHost(studio, name).start()
    studio.run(10 * SECOND)
    return host


@pytest.mark.parametrize("has_scene", [False, True])
@pytest.mark.parametrize("size", ["a", "ab"])
def test_a_scene_from_home_leaves_the_studio_as_it_is(studio, has_scene, size):
    laptop = stranger(studio)
    laptop.connect("keys", "synth")
    hosts = studio.hosts | {name: VirtualHost(studio, name).start() for name in size}
    studio.hosts, a = hosts, hosts["a"]
    studio.run(3 * SECOND)
    a.connect("keys", "synth")
    if has_scene:
        a.save("Song")
    laptop.save("Home")
    rejoin(studio)
    both = ["a:keys -> a:synth", "c:keys -> c:synth"]
    assert a.patch() == both
    if size == "ab":
        assert scenes(studio) == ["Song*"] * has_scene + ["Home"]
    assert a.go("Home").notes[-1] == "Home was saved without a, whose connections stay as they are"
    assert a.patch() == both
    laptop.stop()
    studio.run(100 * MS)
    a.ask(ForgetHostRequest("c"))
    assert a.scenes() == ["Song"] * has_scene


def test_a_member_that_saves_at_home_gains_no_power_over_the_studio(studio, band):
    a, _, c, _ = band
    cut_off(studio, "c")
    c.save("Home")
    a.connect("keys", "b:organ")
    rejoin(studio)
    assert patch_in(c, "Home") == ["a:keys -> b:organ", "a:keys -> b:synth"]


def test_a_scene_that_both_sides_save_stays_twice(studio, band):
    a, b, c, synth = band
    cut_off(studio, "c")
    a.connect("keys", "b:organ")
    a.save("Ballad")
    c.connect("keys", "piano")
    c.save("Ballad")
    rejoin(studio)
    assert scenes(studio) == ["Overture", "Ballad*", "Harbour", "Encore", "Ballad (from c)"]
    assert synth.take() == ""
    assert patch_in(b, "Ballad (from c)") == ["a:keys -> b:synth", "c:keys -> c:piano"]
    assert patch_in(b, "Ballad") == ["a:keys -> b:organ", "a:keys -> b:synth"]


@pytest.mark.parametrize(
    ("request_", "after"),
    [
        (RemoveSceneRequest("Ballad"), ["Ballad (from c)"]),
        (RemoveSceneRequest("Ballad (from c)"), ["Ballad*"]),
        (RenameSceneRequest("Ballad (from c)", "Slow"), ["Ballad*", "Slow"]),
        (SaveSceneRequest("Ballad"), ["Ballad*", "Ballad (from c)"]),
        (ReorderSceneRequest("Ballad (from c)", 1), ["Ballad (from c)", "Ballad*"]),
    ],
)
def test_each_of_the_two_is_a_scene_like_any_other(studio, band, request_, after):
    a, b, c, _ = band
    cut_off(studio, "c")
    c.connect("keys", "piano")
    a.save("Ballad"), c.save("Ballad")
    rejoin(studio)
    b.ask(request_)
    b.kill(), b.start(), studio.meet()
    assert [name for name in scenes(studio) if name[0] in "BS"] == after


@pytest.mark.parametrize("saver", "ac")
@pytest.mark.parametrize(
    ("other_edit", "name"),
    [(RenameSceneRequest("Ballad", "Slow"), "Slow"), (RemoveSceneRequest("Ballad"), "Ballad")],
)
def test_a_save_outlives_a_rename_or_a_removal(studio, band, saver, other_edit, name):
    cut_off(studio, "c")
    studio.hosts[saver].connect("pads", "drums")
    studio.hosts[saver].save("Ballad")
    studio.hosts["c" if saver == "a" else "a"].ask(other_edit)
    rejoin(studio)
    assert [each.strip("*") for each in scenes(studio)] == ["Overture", name, "Harbour", "Encore"]
    band[0].go("1")
    assert f"{saver}:pads -> {saver}:drums" in patch_in(band[0], name)


@pytest.mark.parametrize("seconds_later", [0.2, 5])
def test_a_removal_holds_unless_the_larger_side_plays_that_scene(studio, band, seconds_later):
    c = band[2]
    studio.part("ac", "bc")
    studio.run(int(seconds_later * SECOND))
    c.ask(RemoveSceneRequest("Overture"))
    studio.run(5 * SECOND)
    c.ask(RemoveSceneRequest("Harbour"))
    rejoin(studio)
    assert scenes(studio) == ["Overture*", "Ballad", "Encore"]


@pytest.mark.parametrize("is_ordered_by_hand", [False, True])
def test_the_order_outlives_a_machine_that_has_moved_its_own_scenes(studio, is_ordered_by_hand):
    laptop = stranger(studio)
    a = studio.hosts["a"] = VirtualHost(studio, "a").start()
    for name in "xyz":
        a.save(name)
    if is_ordered_by_hand:
        a.ask(ReorderSceneRequest("z", 1))
    studio.hosts["b"] = VirtualHost(studio, "b").start()
    studio.run(3 * SECOND)
    order = a.scenes()
    laptop.save("one"), laptop.save("two")
    laptop.ask(ReorderSceneRequest("two", 1))
    rejoin(studio)
    assert scenes(studio) == [*order, "two", "one"]


def test_moves_on_both_sides_apply_and_one_that_cannot_is_told(studio, band):
    a, _, c, _ = band
    cut_off(studio, "c")
    a.ask(ReorderSceneRequest("Encore", 1))
    c.ask(ReorderSceneRequest("Ballad", 3))
    c.ask(ReorderSceneRequest("Encore", 2))
    rejoin(studio)
    assert scenes(studio) == ["Encore", "Overture*", "Harbour", "Ballad"]
    assert a.ask(ListScenesRequest()).overruled == [
        "c moved the scene Encore while it was away. That is not in force."
    ]


def test_the_fields_of_a_trigger_merge_and_one_that_cannot_is_told(studio, band):
    a, _, c, _ = band
    a.trigger("keys", next="fa")
    cut_off(studio, "c")
    a.trigger("keys", next="fb")
    c.trigger("a:keys", next="fc", programs=15)
    rejoin(studio)
    found = everywhere(studio, lambda host: host.ask(ListScenesRequest()))
    assert [(each.next, each.programs) for each in found.triggers] == [("fb", 16)]
    assert found.overruled[0].startswith("c set the trigger a:keys to --next fc")


@pytest.mark.parametrize("seconds_apart", [0, 5])
def test_a_foot_switch_that_is_cut_off_does_not_take_the_show_back(studio, band, seconds_apart):
    a, _, c, synth = band
    pedal = studio.plug("c:pedal")
    c.trigger("pedal", next="control_change 80")
    studio.part("ac", "bc")
    studio.run(seconds_apart * SECOND)
    a.loop.enter(a.node.show.switcher.call, a.node.show.replica.show.scenes[3], "a test")
    studio.run(500 * MS)
    pedal.play("b0 50 7f, b0 50 00", wait=10 * MS)
    studio.part()
    pedal.play("90 3c 40, 80 3c 40")
    rejoin(studio)
    assert (scenes(studio)[3], synth.take()) == ("Encore*", "c0 04")


@pytest.mark.parametrize(("seconds_ago", "current"), [(50, "Ballad*"), (70, "Overture*")])
def test_a_press_while_the_cable_was_out_counts_for_a_minute(studio, band, seconds_ago, current):
    c, synth = band[2:]
    pedal = studio.plug("c:pedal")
    c.trigger("pedal", next="control_change 80")
    cut_off(studio, "c")
    pedal.play("b0 50 7f", wait=seconds_ago * SECOND)
    rejoin(studio)
    assert current in scenes(studio)
    assert synth.take() == "c0 02" * (current == "Ballad*")


@pytest.mark.parametrize("name", ["New", "Ballad"])
def test_a_recent_save_on_the_smaller_side_is_no_call(studio, band, name):
    cut_off(studio, "c")
    band[2].save(name)
    rejoin(studio)
    assert (scenes(studio)[0], band[3].take()) == ("Overture*", "")


@pytest.mark.parametrize("order", ["ab", "ba"])
def test_on_a_tie_the_host_that_has_run_longer_keeps_its_scene(studio, order):
    (senior,) = studio.start(order[0])
    studio.run(SECOND)
    (junior,) = studio.start(order[1])
    for name in "xyz":
        senior.save(name)
    cut_off(studio, "a")
    senior.connect("keys", "synth")
    senior.save("x")
    for name in "xyxy":
        junior.save(name)
    rejoin(studio)
    assert scenes(studio) == ["x*", "y", "z", f"x (from {junior.name})"]


def test_hosts_that_only_now_start_catch_up_however_many_they_are(studio, band):
    a, b, c, _ = band
    b.stop(), c.stop()
    a.go("Harbour")
    studio.run(100 * SECOND)
    b.start(), c.start()
    rejoin(studio)
    assert scenes(studio)[2] == "Harbour*"


def test_when_a_switch_comes_back_the_many_outweigh_the_oldest(studio):
    (c,) = studio.start("c")
    studio.run(SECOND)
    studio.start("abd")
    c.save("x"), c.save("y")
    studio.part(*itertools.combinations("abcd", 2))
    studio.run(5 * SECOND)
    c.go("x")
    studio.run(70 * SECOND)
    studio.part(*itertools.combinations("abd", 2))  # each meets c first
    studio.run(1200 * MS)
    rejoin(studio)
    assert scenes(studio) == ["x", "y*"]


def test_on_a_tie_the_junior_cannot_remove_the_scene_that_plays(studio):
    (a,) = studio.start("a")
    studio.run(SECOND)
    (b,) = studio.start("b")
    a.save("x"), a.save("y")
    cut_off(studio, "b")
    b.ask(RemoveSceneRequest("y"))
    rejoin(studio)
    assert scenes(studio) == ["x", "y*"]


def test_a_save_that_waits_for_the_disk_during_a_meeting_is_kept(studio, band):
    a, _, c, _ = band
    cut_off(studio, "c")
    c.ask(RemoveSceneRequest("Overture"))
    a.connect("keys", "b:organ")
    a.disk.seconds_to_write = 1.5
    saving = a.begin(SaveSceneRequest("Overture"))
    studio.run(20 * MS)
    studio.part()
    a.wait(saving)
    rejoin(studio)
    assert "a:keys -> b:organ" in patch_in(a, "Overture")


def test_two_scenes_that_were_given_one_name_keep_their_names_when_they_move(studio, band):
    a, b, c, synth = band
    cut_off(studio, "c")
    a.save("New", ("b:synth", "c0 0a")), c.save("New", ("b:synth", "c0 0c"))
    rejoin(studio)
    b.ask(ReorderSceneRequest("New (from c)", 1))
    b.go("New"), b.go("New (from c)")
    assert synth.take() == "c0 0a, c0 0c"


@pytest.mark.parametrize(
    ("here", "there", "after"),
    [
        (RenameSceneRequest("5", "P"), RenameSceneRequest("5", "Q"), ["Ballad", "P", "Q*"]),
        (RemoveSceneRequest("5"), RenameSceneRequest("2", "Q"), ["Q*"]),
    ],
)
def test_a_copy_that_both_sides_edit_in_turn(studio, band, here, there, after):
    a, _, c, _ = band
    cut_off(studio, "c")
    c.connect("keys", "piano")
    a.save("Ballad"), c.save("Ballad")
    rejoin(studio)
    cut_off(studio, "c")
    a.ask(here), c.ask(there)
    rejoin(studio)
    a.go("Q")
    assert [name for name in scenes(studio) if name[0] in "BPQ"] == after


def test_a_host_that_was_behind_at_the_upgrade_brings_back_nothing_that_was_removed(studio):
    scene = {"is": "scene", "id": 1, "name": "Cut song"}
    trigger = {"is": "trigger", "address": "a:keys", "programs": 0}
    for name, stamp in [("a", 2**60 + 1), ("b", 2**60)]:
        parts = {"scene 1": scene, "trigger a:keys": trigger}.items()
        items = [{"key": k, "stamp": stamp, "part": None if name == "a" else p} for k, p in parts]
        (studio.folder / name).mkdir()
        (studio.folder / name / "show.json").write_text(json.dumps({"version": 1, "items": items}))
    studio.start("ab")
    listed = everywhere(studio, lambda host: host.ask(ListScenesRequest()))
    assert (listed.scenes, listed.triggers) == ([], [])


def test_a_host_that_was_behind_at_the_upgrade_brings_back_no_name_and_moves_no_song(studio):
    shows = {"a": {1: ("Opener", 5), 4: ("Four", 4)}, "b": {1: ("One", 1), 9: ("Home", 9)}}
    for host, show in shows.items():
        items = [
            {"key": f"scene {id}", "stamp": stamp, "part": {"is": "scene", "id": id, "name": name}}
            for id, (name, stamp) in show.items()
        ]
        (studio.folder / host).mkdir()
        (studio.folder / host / "show.json").write_text(json.dumps({"version": 1, "items": items}))
        studio.start(host)
        studio.run(2 * SECOND)
    assert scenes(studio) == ["Opener", "Four", "Home"]


def test_stamps_that_were_stored_ten_years_on_decide_nothing(studio, band):
    a, _, c, _ = band
    c.stop()
    future = (1_767_268_800 * SECOND + 10 * YEAR) // MS << 20
    scene = {"is": "scene", "id": future, "name": "Future"}
    items = [{"key": f"scene {future}", "stamp": future, "part": scene}]
    (c.folder / "show.json").write_text(json.dumps({"version": 1, "items": items}))
    cue = {"stamp": future + 1, "number": 1, "scene": future, "edition": future}
    (c.folder / "state.json").write_text(json.dumps({"version": 1, "cue": cue}))
    c.wall_clock_error = 10 * YEAR
    c.start()
    rejoin(studio)
    assert scenes(studio) == ["Overture*", "Ballad", "Harbour", "Encore", "Future"]
    cut_off(studio, "c")
    c.connect("keys", "piano")
    c.save("Ballad")
    a.save("Ballad")
    rejoin(studio)
    assert scenes(studio)[1::4] == ["Ballad*", "Ballad (from c)"]


@pytest.mark.parametrize(
    "request_",
    [GoToSceneRequest("Ballad"), SaveSceneRequest("New"), RemoveSceneRequest("Ballad")],
)
def test_a_host_whose_disk_is_full_is_named(studio, band, request_):
    a, b, _, _ = band
    b.disk.is_full = True
    reply = a.ask(request_)
    assert {each[:22] for each in getattr(reply, "problems", reply)} == {"b cannot store changes"}
    studio.run(SECOND)
    assert b.ask(ReadStatsRequest()).store_problem.startswith("b cannot store")
    b.disk.is_full = False
    studio.run(6 * SECOND)
    assert not b.ask(ReadStatsRequest()).store_problem
    b.kill(), b.start()
    assert b.scenes() == a.scenes()

"""The player and the recorder. Time is virtual, and stands still while the disk works."""

import asyncio

import pytest

import msnet
from msnet import MS, SECOND, Event, Sequence
from msnet.midifiles.take import being_recorded
from tests.rig.midi_files import smf, tracks_in
from tests.rig.virtual import dump

BARS = smf("00 c0 30 00 b0 07 28 00 90 3c 40 60 80 3c 40 82 20 90 3e 40 60 80 3e 40 82 20 ff 2f 00")


async def read(player):
    while player.component._read_ahead._is_reading:
        await asyncio.sleep(0.001)


@pytest.fixture
async def player(chain, tmp_path):
    """Two bars of 2 s, with a note of half a second in each."""
    (tmp_path / "bars.mid").write_bytes(BARS)
    await read(player := chain.add("player", file="bars.mid"))
    return player


@pytest.mark.usefixtures("midicsv")
async def test_the_player_obeys_the_transport_and_the_recorder_keeps_each_take(chain, tmp_path):
    Sequence(
        msnet.note(60 + beat, duration=400 * MS).copy(date=beat * 500 * MS) for beat in range(4)
    ).save(tmp_path / "a.mid")
    await read(player := chain.add("player", file="a.mid"))
    recorder = chain.add("recorder", running="on")
    assert chain.through("fa", 600 * MS) == "90 3c 40, 80 3c 40, 90 3d 40"
    assert chain.through("fc", SECOND) == "80 3d 40"
    recorder.set({"running": "off"})
    chain.through("f2 0c 00")
    await read(player)
    assert chain.through("fb", 5 * SECOND) == "90 3f 40, 80 3f 40"
    assert (player.component.running, being_recorded()) == (False, set())
    assert tracks_in(tmp_path / "take-1.mid") == {
        "a:part0": [(0, "90 3c 40"), (400, "80 3c 40"), (500, "90 3d 40"), (600, "80 3d 40")]
    }


@pytest.mark.parametrize("how", ["f2 10 00", "f0 7f 7f 06 44 06 01 20 00 02 00 00 f7", "0:02"])
async def test_programs_and_controllers_come_first_after_a_locate(chain, player, how):
    player.set({"position": how}) if ":" in how else chain.through(how)
    await read(player)
    assert (chain.through(), player.component.position) == ("", 2)
    assert chain.through("fb") == "c0 30, b0 07 28, 90 3e 40"


async def test_a_pause_keeps_its_place_and_no_dump_keeps_that(chain, player):
    chain.through("fa", 1234 * MS)
    assert player.component.position == pytest.approx(1.234, abs=0.05)
    chain.through("fc", 9 * SECOND)
    assert (player.component.position, "position" in player.component._dump()) == (1.234, False)
    assert (chain.through("fb", 765 * MS), chain.through(wait=2 * MS)) == ("", "90 3e 40")


async def test_a_loop_lasts_to_the_end_mark_and_waits_for_no_disk(chain, player):
    player.set({"loop": True})
    chain.through("fa", 0)
    await read(player)
    chain.through(wait=4 * SECOND - MS)
    assert chain.through(wait=2 * MS) == "c0 30, b0 07 28, 90 3c 40"


async def test_a_long_file_is_played_whole_and_on_time(chain, tmp_path):
    events = [Event(bytes([0xB0, 7, n % 128]), n * MS) for n in range(7000)]
    Sequence(events).save(tmp_path / "long.mid")
    player = chain.add("player", file="long.mid", running=True)
    heard = []
    for _ in range(7):
        await read(player)
        assert len(player.component._read_ahead.ahead) <= 4096
        heard += chain.through(wait=SECOND - 1).split(", ")
    assert heard == [event.raw.hex(" ") for event in events]


async def test_a_file_that_lasts_no_time_is_not_looped_and_is_read_only_a_little_ahead(
    chain, tmp_path
):
    (tmp_path / "bank.syx").write_bytes(dump(10_000) * 500)
    await read(player := chain.add("player", file="bank.syx", loop=True, running=True))
    assert len(player.component._read_ahead.ahead) < 250
    for _ in range(20):
        chain.play(chain.input, wait=10 * MS)
        await read(player)
    assert (len(chain.heard["a:out"]), player.component.running) == (500, False)


async def test_another_file_begins_at_the_position_that_is_given_with_it(chain, player, tmp_path):
    (tmp_path / "other.mid").write_bytes(BARS)
    player.set({"position": 2})
    player.set({"file": "other.mid", "position": 2})
    assert player.component.position == 2


@pytest.mark.usefixtures("midicsv")
async def test_quick_takes_keep_their_order_and_none_begins_as_the_recorder_stops(chain, tmp_path):
    recorder = chain.add("recorder")
    for number in range(1, 21):
        chain.through(f"fc, fa, 90 {number:02x} 40")
    recorder.stop()
    assert being_recorded() == set()
    takes = [tracks_in(tmp_path / f"take-{number}.mid")["a:in"] for number in range(1, 21)]
    assert [int(take[0][1][3:5], 16) for take in takes] == list(range(1, 21))
    assert (len(list(tmp_path.glob("take*"))), recorder.component._take) == (20, None)


async def test_a_pedal_comes_back_after_a_pause_and_a_bend_is_gone_in_the_next_pass(
    chain, tmp_path
):
    (tmp_path / "x.mid").write_bytes(smf("00 b0 40 7f 60 e0 00 50 60 ff 2f 00"))
    await read(chain.add("player", file="x.mid", running=True, loop=True))
    assert (chain.through(wait=100 * MS), chain.through("fc")) == ("b0 40 7f", "b0 40 00")
    assert chain.through("fb", 800 * MS) == "b0 40 7f, e0 00 50"
    assert chain.through(wait=200 * MS) == "b0 40 00, e0 00 40, b0 40 7f"


async def test_a_scene_keeps_the_file_of_a_player_only_if_it_has_one(chain, player):
    assert player.scene_settings()["file"] == "bars.mid"
    assert "file" not in chain.add("player").scene_settings()

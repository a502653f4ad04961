"""The items of Link's own test plan, against a second peer and LinkHut, in namespaces."""

import statistics
import time

import pytest

from tests.rig.link_peer import LinkPeer, phase_error_ms
from tests.rig.studio import PIPE, until


class Rig:
    """`link` runs on a, and plays to a synth on b. The other peer has a machine of its own."""

    def __init__(self, studio):
        self.a, self.b = studio.start("ab")
        self.laptop, self.synth = studio.machine("laptop"), self.b.pipe("synth")

    def start(self, *settings):
        self.a.msnet("start", "link", "link", *settings, "--to", "b:synth")

    def get(self, key):
        return self.a.call("settings", address="link", changes={})[key]

    def set(self, **changes):
        self.a.call("settings", address="link", changes=changes)

    def transport(self):
        return [raw.hex()[:2] for raw in self.synth.messages if raw[0] not in (0xF0, 0xF8)]

    def assert_in_phase(self, peer, ticks=24):
        """AUDIOENGINE-1: the beat that the synth has counted to is the session's, within 3 ms."""
        until(lambda: self.transport()[-1:] in (["fa"], ["fb"]), 20)
        time.sleep(0.2)  # for the ticks that had left before a change
        self.synth.expect(len(self.synth.arrivals) + ticks, 20)
        session, tick, is_playing, counted = peer.ask(), 0, False, []
        for arrival, raw in list(self.synth.arrivals):
            is_playing = {0xFA: True, 0xFB: True, 0xFC: False}.get(raw[0], is_playing)
            if raw[0] in (0xFA, 0xF2):
                tick = 6 * (raw[1] | raw[2] << 7) if raw[1:] else 0
            elif raw[0] == 0xF8 and is_playing:
                counted.append((arrival, tick))
                tick += 1
        errors = [phase_error_ms(session, arrival, n / 24) for arrival, n in counted[-ticks:]]
        assert abs(statistics.median(errors)) < 3


@pytest.fixture
def rig(studio):
    return Rig(studio)


def has_tempo(peer, bpm, within=0.01):
    return lambda: peer.ask()["bpm"] == pytest.approx(bpm, abs=within)


def test_tempo_1_and_4_a_tempo_goes_both_ways_over_the_whole_range(rig):
    peer = LinkPeer(rig.laptop)
    rig.start()
    until(lambda: rig.get("peers") == 1)
    rig.set(bpm=200, running=True)
    until(has_tempo(peer, 200))
    rig.assert_in_phase(peer)
    for bpm in (20, 999, 133):
        peer.ask(bpm=bpm)
        until(lambda bpm=bpm: rig.get("bpm") == bpm)
        rig.assert_in_phase(peer, ticks=12 if bpm == 20 else 96 if bpm == 999 else 24)
    assert rig.transport() == ["fa"]


def test_tempo_2_and_3_no_start_restart_document_or_scene_changes_the_session(rig, tmp_path):
    rig.start("bpm=100")
    rig.a.msnet("scene", "save", "Ballad")
    rig.a.msnet("studio", "save", document := tmp_path / "studio.toml")
    rig.a.stop()
    peer = LinkPeer(rig.laptop, 130)
    rig.a.start()
    until(lambda: (rig.get("peers"), rig.get("bpm")) == (1, 130))
    rig.a.msnet("studio", "open", document)
    rig.a.msnet("scene", "go", "Ballad")
    rig.a.msnet("stop", "link")
    rig.a.msnet("studio", "open", document)
    until(lambda: (rig.get("peers"), rig.get("bpm")) == (1, 130))
    assert has_tempo(peer, 130)() and not peer.ask()["playing"]


def test_coming_back_at_once_never_imposes_its_tempo(rig):
    """A peer that is left alone begins a new session, and of two new ones Link keeps either."""
    peer = LinkPeer(rig.laptop, 130)
    for _ in range(10):
        rig.a.call("start_component", address="link", component="link", state={"bpm": 100})
        until(lambda: rig.get("peers") == 1 and peer.ask()["peers"] == 1)
        assert has_tempo(peer, 130)()
        rig.a.call("stop_component", address="link")


def test_a_change_waits_for_the_session_and_its_undo_takes_back_only_that(rig):
    peer = LinkPeer(rig.laptop, 130)
    for change in ({"quantum": 3}, {"bpm": 100}):
        rig.a.call("start_component", address="link", component="link", state={"bpm": 100})
        answer = rig.a.call("settings", address="link", changes=change)
        assert answer.items() >= ({"peers": 1, "bpm": 130} | change).items()
        until(has_tempo(peer, answer["bpm"]))
        rig.a.msnet("undo")
        until(has_tempo(peer, 130))
        assert (rig.get("quantum"), rig.get("bpm")) == (4, 130)
        rig.a.msnet("stop", "link")


def test_running_on_at_its_start_starts_the_session_that_it_joins(rig):
    peer = LinkPeer(rig.laptop, 200)
    rig.start("running=on")
    until(lambda: peer.ask()["playing"])
    rig.assert_in_phase(peer)
    assert rig.transport() == ["fa"] and has_tempo(peer, 200)()


def test_a_clock_that_starts_before_it_has_joined_plays_on_unbroken_and_leads(rig):
    peer = LinkPeer(rig.laptop, 90)
    rig.a.msnet("start", "clock", "leader", "bpm=140", "running=off")
    rig.a.call("start_component", address="link", component="link", state={"follow_clock": True})
    rig.a.connect("leader", "link")
    rig.a.connect("link", "b:synth")
    rig.a.call("settings", address="leader", changes={"running": True})
    until(lambda: has_tempo(peer, 140, within=0.1)() and peer.ask()["playing"])
    rig.assert_in_phase(peer)
    assert rig.transport() == ["fa"]


def test_tempo_5_and_beattime_1_and_2_alone_it_keeps_its_time_and_a_newcomer_follows(rig):
    rig.start("bpm=150", "running=on")
    rig.synth.expect(72)
    peer = LinkPeer(rig.laptop, 90)
    until(has_tempo(peer, 150))
    rig.assert_in_phase(peer)
    peer.process.kill()
    assert (rig.get("bpm"), rig.transport()) == (150, ["fa"])
    rig.a.msnet("stop", "link")
    until(lambda: rig.transport() == ["fa", "fc"])


def test_startstopstate_1_and_2_start_and_stop_go_both_ways_but_joining_starts_nothing(rig):
    peer = LinkPeer(rig.laptop, 240)
    peer.ask(playing=True)
    rig.start()
    until(lambda: rig.get("bpm") == 240)
    rig.synth.expect(len(rig.synth.arrivals) + 100)
    assert (rig.get("running"), rig.transport(), peer.ask()["playing"]) == (False, [], True)
    for play in (lambda on: rig.set(running=on), lambda on: peer.ask(playing=on)) * 2:
        rig.synth.arrivals.clear()
        play(True)
        rig.assert_in_phase(peer)
        assert rig.get("running") and peer.ask()["playing"]
        play(False)
        until(lambda: rig.transport()[-1] == "fc" and not peer.ask()["playing"])


def test_it_starts_the_session_with_no_instrument_and_passes_on_a_quick_restart(rig):
    peer = LinkPeer(rig.laptop, 480)
    rig.a.msnet("start", "link", "link", "bpm=480")
    until(lambda: rig.get("peers") == 1)
    rig.set(running=True)
    until(lambda: peer.ask()["playing"])
    rig.a.connect("link", "b:synth")
    rig.assert_in_phase(peer)
    rig.synth.arrivals.clear()
    rig.set(running=False)
    rig.set(running=True)
    until(lambda: rig.transport() == ["fc", "fa"])


def test_incoming_clock_leads_the_session(rig):
    peer = LinkPeer(rig.laptop)
    rig.start("follow_clock=on")
    until(lambda: rig.get("peers") == 1)
    direct = rig.a.pipe("direct")
    rig.a.msnet(
        "start", "clock", "leader", "bpm=140", "running=off", "--to", "link", "--to", "direct"
    )
    rig.a.msnet("set", "leader", "running=on")
    until(has_tempo(peer, 140, within=0.1))
    direct.expect(96)
    session, ticks = peer.ask(), [at for at, raw in direct.arrivals if raw == b"\xf8"]
    errors = [phase_error_ms(session, at, n / 24) for n, at in enumerate(ticks)]
    assert abs(statistics.median(errors[-24:])) < 3 and session["playing"]
    assert rig.transport() == ["fa"]
    rig.assert_in_phase(peer)
    rig.a.msnet("set", "leader", "running=off")
    until(lambda: not peer.ask()["playing"])


def test_linkhut_on_jack_leads_and_follows(jack, rig, needs, tmp_path):
    needs("LinkHut")
    with (log := tmp_path / "linkhut").open("wb") as output:
        hut = rig.laptop.spawn("stdbuf", "-o0", "LinkHut", stdin=PIPE, stdout=output, stderr=output)
    hut.stdin.write(b"a")
    rig.start()
    until(lambda: rig.get("peers") == 1)
    hut.stdin.write(b"e")
    until(lambda: rig.get("bpm") == 121)
    rig.set(bpm=97)
    until(lambda: b" 97.00" in log.read_bytes())


def test_without_the_extra_it_says_how_to_install_it(studio, tmp_path):
    (tmp_path / "link.py").write_text("raise ImportError")
    a = studio.machine("a")
    a.environment = a.environment | {"PYTHONPATH": str(tmp_path)}
    assert "pip install 'msnet[link]'" in a.start().refusal("start", "link", "link")
    assert a.clients() == []

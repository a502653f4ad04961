"""What the patchbay asks all the time."""

from msnet import MS, SECOND
from msnet.control.requests.status import AwaitMidiActivityRequest, PollChangeMarkerRequest


def test_a_glance_waits_until_there_is_news(studio, a):
    keys, _ = studio.patched()
    quiet = a.ask(AwaitMidiActivityRequest())
    waiting = a.begin(AwaitMidiActivityRequest(quiet.mark))
    studio.run(2 * SECOND)
    assert not waiting.done()
    keys.play("90 3c 40", wait=250 * MS)
    news = waiting.result()
    assert (news.sending, news.receiving, news.health) == (["a:keys"], [], quiet.health)
    assert a.ask(AwaitMidiActivityRequest(news.mark)) == quiet


def test_a_glance_at_a_quiet_host_is_answered_before_the_asker_gives_up(studio, a):
    quiet = a.wait(a.node.studio.ask("b", AwaitMidiActivityRequest()))
    assert a.wait(a.node.studio.ask("b", AwaitMidiActivityRequest(quiet.mark))) == quiet


def test_the_pulse_names_a_host_that_has_fallen_silent(studio, a):
    for _ in range(50):
        studio.run(100 * MS)
        assert a.ask(PollChangeMarkerRequest()).silent_hosts == []
    studio.hosts["b"].kill()
    studio.run(2 * SECOND)
    assert a.ask(PollChangeMarkerRequest()).silent_hosts == ["b"]


def test_the_mark_of_the_pulse_follows_the_scene(a):
    a.save("one")
    a.save("two")
    marks = []
    for scene in ("one", "two", "one"):
        a.go(scene)
        marks.append(a.ask(PollChangeMarkerRequest()).mark)
    assert marks[0] == marks[2] != marks[1]

"""A hidden monitor moves from one source to another without disturbing the studio."""

from unittest.mock import Mock

from msnet import MS, SECOND
from msnet.control.requests.clients import ListenOnlyToRequest
from msnet.control.requests.status import PollChangeMarkerRequest
from msnet.node.control.clients import ClientRequestHandlers


def test_it_hears_only_its_latest_source_and_no_page_has_to_list_the_studio_again(studio):
    a, b = studio.start("ab")
    keys, pads, heard = studio.plug("a:keys"), studio.plug("b:pads"), []
    router = b.node.router
    ear = b.loop.enter(lambda: router.open("ear", "tool", heard.append, hidden=True))
    studio.run(SECOND)

    def revisions():
        return [host.ask(PollChangeMarkerRequest()).revision for host in (a, b)]

    before = revisions()
    for number, source in enumerate(["a:keys", "b:pads", None]):
        b.loop.enter(router.listen_only_to, ear, source)
        studio.run(200 * MS)
        keys.play(bytes([0xC0, number]))
        pads.play(bytes([0xC1, number]), wait=200 * MS)
    assert [event.raw.hex(" ") for event in heard] == ["c0 00", "c1 01"]
    assert revisions() == before
    a.connect("keys", "b:pads")
    assert not set(revisions()) & set(before)


def test_nothing_of_the_old_source_comes_after_the_answer(studio):
    _, b = studio.start("ab")
    keys, heard = studio.plug("a:keys"), []
    ear = b.loop.enter(lambda: b.node.router.open("ear", "tool", heard.append, hidden=True))
    handlers, program = ClientRequestHandlers(b.node.studio, None, None), Mock(client=lambda _: ear)
    b.wait(handlers.listen_only_to(program, ListenOnlyToRequest(ear.id, "a:keys")))
    keys.play("90 3c 40", wait=200 * MS)
    keys.play("b0 07 40")
    b.wait(handlers.listen_only_to(program, ListenOnlyToRequest(ear.id, None)))
    count = len(heard)
    studio.run(SECOND)
    assert (count, len(heard)) == (3, 3)

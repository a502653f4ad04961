"""A hidden monitor moves from one source to another without disturbing the studio."""

from msnet import MS, SECOND
from msnet.control.requests.status import PollChangeMarkerRequest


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

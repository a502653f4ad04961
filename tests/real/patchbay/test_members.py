from playwright.sync_api import expect

from tests.rig.studio import until


def test_a_machine_nearby_is_invited_and_joins_from_its_own_page(studio, open_patchbay):
    (a,), guest = studio.start("a"), studio.machine("guest", is_member=False).start()
    keys, synth = a.pipe("keys"), guest.pipe("synth")
    ours, theirs = open_patchbay(a, on=a), open_patchbay(guest, on=guest)
    for bay in (ours, theirs):
        bay.view("Members")
    expect(ours.panel("Nearby")).to_contain_text("guest")
    ours.button("Invite", ours.panel("Nearby")).click()
    code = ours.page.locator(".code").inner_text()
    theirs.click("Join")
    theirs.fill_in(Code="12")
    theirs.button("Join", theirs.dialog).click()
    theirs.says("no code", within=theirs.dialog)
    theirs.answer("Join", Code=code)
    expect(ours.panel("Invitation")).to_contain_text("guest has joined.")
    for bay in (ours, theirs):
        expect(bay.status).to_contain_text("All is well: 2 hosts")
    ours.click("End the invitation")
    expect(ours.page.locator(".code")).to_have_count(0)

    theirs.view("Patch")
    theirs.click("from a:keys", "to guest:synth")
    theirs.panel("Connection").wait_for()
    keys.write("c0 05")
    assert synth.expect(1) == [b"\xc0\x05"]


def test_a_peer_that_a_bridge_turned_away_is_admitted(studio, needs, open_patchbay):
    needs("oscsend")
    (a, b), tablet = studio.start("ab"), studio.machine("tablet")
    synth = b.pipe("synth")
    b.msnet("bridge", "add", "osc", "door", "--allow", "10.77.0.99", "--rule", "/fader = cc 7")
    b.connect("door", "synth")

    def move_fader():
        tablet.spawn("oscsend", b.net.address, 9000, "/fader", "f", 1).wait()
        return synth.hex

    move_fader()
    bay = open_patchbay(a)
    bay.view("Members")
    expect(bay.status).to_contain_text(f"turned away {tablet.net.address}")
    assert synth.hex == []
    bay.click(f"Admit {tablet.net.address}")
    expect(bay.status).to_contain_text("All is well")
    assert until(move_fader)[0] == "b0 07 7f"

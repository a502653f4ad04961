import signal

from playwright.sync_api import expect

from tests.rig.browser import Patchbay
from tests.rig.studio import until
from tests.rig.two_networks import TwoNetworks


def test_a_host_that_has_gone_stays_in_view_until_it_is_forgotten(patched):
    a, b, _, _, bay = patched
    b.connect("synth", "a:keys", filter={"kinds": ["clock"]})
    bay.button("Edit b:synth → a:keys").wait_for()
    expect(bay.status).to_contain_text("All is well: 2 hosts")
    b.kill()
    expect(bay.status).to_contain_text("The host b has gone")
    for _ in ("this page", "a new one"):
        bay.button("to b:synth, absent").wait_for()
        bay.button("Edit a:keys → b:synth, broken").wait_for()
        bay.button("Edit b:synth → a:keys, broken").wait_for()
        expect(bay.page.locator(".cable[data-state=broken]")).to_have_count(2)
        bay.page.reload()

    bay.status.click()
    expect(bay.panel("Links")).to_contain_text("b → adown")
    expect(bay.panel("Doctor")).to_contain_text("a:keys")
    bay.click("Forget b")
    bay.answer("Forget")
    expect(bay.status).to_contain_text("All is well: 1 host")
    assert a.call("list")["connections"] == []


def test_a_server_that_starts_later_has_heard_of_it_too(studio, open_patchbay):
    a, b, _, _ = studio.patched_pair()
    b.stop()
    expect(open_patchbay(a).status).to_contain_text("The host b has gone")


def test_an_instrument_that_has_gone_is_named_on_every_page(patched):
    a, _, _, synth, bay = patched
    other = Patchbay(bay.page.context.browser.new_page())
    other.page.goto(f"{bay.page.url}#stage")
    synth.process.terminate()
    for each in (bay, other):
        expect(each.status).to_contain_text("b:synth is absent")
    bay.status.click()
    bay.click("Forget b:synth")
    bay.answer("Forget")
    expect(other.status).to_contain_text("All is well")
    assert a.call("list")["connections"] == []


def test_a_frozen_node_is_said_not_to_answer(patched):
    a, _, _, _, bay = patched
    expect(bay.status).to_contain_text("All is well")
    a.node.send_signal(signal.SIGSTOP)
    expect(bay.status).to_contain_text("node does not answer")
    for _ in range(12):  # for longer than the page waits for its server
        assert "node does not answer" in bay.status.inner_text()
        bay.page.wait_for_timeout(500)
    a.node.send_signal(signal.SIGCONT)
    expect(bay.status).to_contain_text("All is well")


def test_panic_names_a_host_that_is_away_and_reaches_it_on_its_return(patched):
    a, b, _, synth, bay = patched
    pads = b.pipe("pads")
    b.connect("pads", "synth")
    pads.write("90 3c 40")
    synth.expect(1)
    for machine in (a, b):
        machine.net.drop("meta l4proto udp")
    expect(bay.status).to_contain_text("The host b has gone")
    bay.click("Panic")
    bay.says("has not reached b")
    assert synth.hex == ["90 3c 40"]
    for machine in (a, b):
        machine.heal()
    until(lambda: "80 3c 40" in synth.hex)


def test_a_late_link_stands_out_while_it_is_late(studio, open_patchbay):
    a, b, keys, synth = studio.patched_pair("--profile", "live")
    bay = open_patchbay(b)
    bay.view("Health")
    expect(bay.panel("Links")).to_contain_text("0 late")  # the page counts from its first reading
    b.node.send_signal(signal.SIGSTOP)
    keys.write("90 3c 40")
    bay.page.wait_for_timeout(200)
    b.node.send_signal(signal.SIGCONT)
    synth.expect(1)
    expect(bay.status).to_contain_text("The link a → b")
    expect(bay.panel("Links").locator(".trouble").first).to_contain_text("late")
    expect(bay.panel("Links")).to_contain_text("0 dropped")
    expect(bay.status).to_contain_text("All is well", timeout=30_000)
    expect(bay.panel("Links").locator(".trouble")).to_have_count(0)
    assert b.peer(a.name)["events_late"] == 1


def test_an_absent_foot_switch_is_trouble(patched):
    a, _, _, _, bay = patched
    pedal = a.pipe("pedal")
    a.call("set_trigger", trigger={"address": "pedal", "programs": 15})
    expect(bay.status).to_contain_text("All is well")
    pedal.process.terminate()
    expect(bay.status).to_contain_text("a:pedal, which calls the scenes, is absent.")


def test_a_setting_that_its_host_never_took_is_said_to_have_failed(patched):
    a, b, _, _, bay = patched
    a.msnet("start", "transpose", "b:fx")
    bay.click("from b:fx")
    bay.field("semitones").fill("5")
    b.kill()
    bay.page.keyboard.press("Enter")
    bay.says("b does not answer.", within=bay.page.locator(".field", has=bay.field("semitones")))


def test_an_absent_hosts_connections_are_true_or_unknown(patched):
    a, b, _, _, bay = patched
    _pads = b.pipe("pads")
    b.connect("synth", "a:keys", filter={"kinds": ["clock"]})
    bay.button("Edit b:synth → a:keys").wait_for()
    url = bay.page.url
    bay.page.goto("about:blank")
    b.call("disconnect", source="synth", destination="a:keys")
    b.connect("pads", "a:keys", delay_us=40_000)
    until(lambda: "b:pads" in a.msnet("list", "--json")["connections"][-1]["source"])
    b.kill()
    until(lambda: a.hosts() == ["a"])
    bay.page.goto(url)
    bay.click("Edit b:pads → a:keys, broken")
    expect(bay.panel("Connection")).to_contain_text("its options are unknown")
    bay.click("Done")
    expect(bay.panel("Connections").get_by_role("listitem")).to_have_count(2)
    expect(bay.panel("Connections")).not_to_contain_text("b:synth → a:keys")


def test_a_notice_goes_when_its_trouble_is_mended(patched):
    a, b, _, _, bay = patched
    a.call("save_scene", name="One")
    b.stop()
    expect(bay.status).to_contain_text("has gone")
    bay.download(bay.button("Save studio"))
    bay.says("not the whole studio")
    _synth = b.start().pipe("synth")
    expect(bay.status).to_contain_text("All is well")
    expect(bay.page.locator(".notice[data-tone=refused]")).to_have_count(0)


def test_an_absent_instrument_is_replaced_from_its_trouble(patched):
    a, b, keys, synth, bay = patched
    borrowed = b.pipe("borrowed")
    a.msnet("scene", "save", "One", "--send", "b:synth", "program_change 5")
    synth.process.terminate()
    bay.view("Health")
    bay.click("Replace b:synth")
    bay.choose_file(bay.field("Programs"), "programs.csv", b"old;new\r\n5;40\r\n")
    bay.answer("Replace", New="b:borrowed")
    expect(bay.status).to_contain_text("All is well")
    a.call("go_to_scene", scene="One")
    keys.write("90 3c 40")
    until(lambda: borrowed.hex[-2:] == ["c0 28", "90 3c 40"])


def test_one_of_two_networks_is_cut_and_the_page_goes_on_working(studio, open_patchbay):
    pair = TwoNetworks(studio, "at the switch")
    bay = open_patchbay(pair.a)
    expect(bay.status).to_contain_text("All is well")
    pair.switch(0, "down")
    expect(bay.status).to_contain_text("is down over lan0, and goes on over another network")
    bay.click("from b:sink", "to b:synth")
    bay.panel("Connection").wait_for()
    pair.sink.write("c0 05")
    assert pair.synth.expect(1) == [b"\xc0\x05"]
    pair.switch(0, "up")
    expect(bay.status).to_contain_text("All is well")

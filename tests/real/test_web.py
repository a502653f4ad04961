import http.client
from urllib.parse import urlsplit

import pytest

from tests.rig.browser import open_page, serve_ui
from tests.rig.studio import until

HOSTILE = "<img src=x onerror=alert(1)>"


@pytest.fixture
def patchbay(studio, needs):
    needs("chromium")
    a, b = studio.start("ab")
    with open_page(serve_ui(a)) as page:
        yield a, b, page
        assert page.faults == []


def button(page, name):
    return page.get_by_role("button", name=name, exact=True)


def test_connect_see_a_note_cross_lose_a_host_and_save(patchbay):
    a, b, page = patchbay
    keys, synth = a.pipe("keys"), b.pipe(HOSTILE)
    button(page, "from a:keys").click()
    button(page, f"to b:{HOSTILE}").click()
    page.locator("#cables path.chosen").wait_for(state="attached")
    until(lambda: keys.write("90 3c 40") and page.locator("#destinations .active").count())
    page.locator("#monitor", has_text="note 60 (C4)").wait_for()
    page.locator(".link", has_text="a → b").get_by_text("to spare").wait_for()
    button(page, "Panic").click()
    until(lambda: b"\x80\x3c\x40" in synth.messages)

    b.kill()
    page.locator("#sources .gone", has_text="b").wait_for()
    page.locator("#connections", has_text="waiting").wait_for()
    b.start()
    b.pipe(HOSTILE)
    button(page, f"to b:{HOSTILE}").wait_for()

    with page.expect_download() as saving:
        button(page, "Save studio").click()
    assert f'destination = "b:{HOSTILE}"' in saving.value.path().read_text()
    button(page, f"Disconnect a:keys → b:{HOSTILE}").click()
    until(lambda: not a.call("list")["connections"])
    page.locator("#file").set_input_files(saving.value.path())
    assert until(lambda: a.call("list")["connections"])
    assert page.locator("img").count() == 0


def test_start_and_set_a_component(patchbay):
    a, _, page = patchbay
    page.locator("summary", has_text="b").first.wait_for()
    button(page, "Start component").click()
    page.locator("select[name=host]").select_option("b")
    page.wait_for_timeout(500)
    page.locator("select[name=component]").select_option("transpose")
    button(page, "Start").click()
    button(page, "from b:transpose").click()
    for value in ("7", "99"):
        page.get_by_label("semitones").fill(value)
        page.keyboard.press("Enter")
        until(lambda: a.msnet("get", "b:transpose", "--json") == {"semitones": 7})
    page.locator("#toast", has_text="from -48 to 48").wait_for()


def test_200_clients_by_search_and_keyboard(patchbay):
    a, b, page = patchbay
    with b.line() as line:
        for number in range(200):
            line.call("open_client", name=f"synth {number:03}")
        button(page, "to b:synth 199").wait_for()
        page.locator("#sources summary", has_text="b").click()
        assert page.locator(".jack").count() == 0
        page.keyboard.press("/")
        page.keyboard.type("synth 15")
        assert page.locator("#sources .jack").count() == 10
        button(page, "from b:synth 150").focus()
        for key in ("ArrowDown", "Enter", "ArrowRight", "Enter"):
            page.keyboard.press(key)
        (made,) = until(lambda: a.call("list")["connections"])
        assert (made["source"], made["destination"]) == ("b:synth 151", "b:synth 150")


def get(url, path="/", **headers):
    connection = http.client.HTTPConnection(urlsplit(url).netloc)
    connection.request("GET", path, headers=headers)
    with connection.getresponse() as response:
        answer = response.status, response.read().decode()
    connection.close()
    return answer


def test_other_pages_and_strangers_are_kept_out(studio):
    a, _ = studio.start("ab")
    url = serve_ui(a)
    assert get(url)[0] == 200
    assert get(url, Host="evil.example")[0] == 403
    assert [get(url, "/live", Origin=origin)[0] for origin in ("http://evil.example", "null")] == [
        403,
        403,
    ]
    assert 'msnet_packets_lost_total{peer="b"} 0.0' in get(url, "/metrics")[1]

    url = serve_ui(a, "--host", "127.0.0.2")  # not localhost, so it makes a token
    token = url.partition("token=")[2]
    attempts = ("/", "/live", "/?token=wrong", f"/?token={token}")
    assert [get(url, path)[0] for path in attempts] == [401, 401, 401, 303]
    assert get(url, "/metrics", Authorization=f"Bearer {token}")[0] == 200

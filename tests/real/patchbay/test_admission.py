import http.client
import os
import pty
import re
import signal
import subprocess
from urllib.parse import urlsplit

from playwright.sync_api import expect

from msnet.measure.processes import child
from tests.rig.browser import PHONE, serve_ui, start_ui

ELSEWHERE = ("--host", "127.0.0.2")  # not localhost, so it needs a token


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

    url = serve_ui(a, *ELSEWHERE)
    token = url.partition("token=")[2]
    attempts = ("/", "/page", "/live", "/file?name=a.mid", "/?token=wrong", f"/?token={token}")
    assert [get(url, path)[0] for path in attempts] == [401] * 5 + [303]
    assert get(url, "/metrics", Authorization=f"Bearer {token}")[0] == 200


def test_a_tablet_stays_signed_in_or_is_told_why_not(studio, open_patchbay):
    a, b = studio.start("ab")
    server, url = start_ui(a, *ELSEWHERE)
    bay = open_patchbay(url)
    expect(bay.status).to_contain_text("All is well")
    bay.page.goto(serve_ui(b, *ELSEWHERE))  # a second server, with a token of its own
    bay.page.goto(url.partition("?")[0])
    expect(bay.status).to_contain_text("All is well")

    for flags, outcome in (([], "All is well"), (["--new-token"], "signed out")):
        server.terminate()
        expect(bay.status).to_contain_text("server does not answer")
        server.wait(10)
        server, _ = start_ui(a, *ELSEWHERE, "--port", str(urlsplit(url).port), *flags)
        expect(bay.status).to_contain_text(outcome)
    bay.forgive_broken_lines()


def test_a_frozen_server_is_noticed(studio, open_patchbay):
    server, url = start_ui(*studio.start("a"))
    bay = open_patchbay(url)
    expect(bay.status).to_contain_text("All is well")
    server.send_signal(signal.SIGSTOP)
    expect(bay.status).to_contain_text("server does not answer")
    server.send_signal(signal.SIGCONT)
    expect(bay.status).to_contain_text("All is well")
    bay.forgive_broken_lines()


def test_the_code_in_the_terminal_scans_as_the_address(studio, needs, tmp_path):
    needs("zbarimg")
    (a,) = studio.start("a")
    ours, theirs = pty.openpty()
    command = [*a.program, "ui", "--port", "0", *ELSEWHERE]
    studio.enter_context(child(command, env=a.environment, stdout=theirs))
    os.close(theirs)
    with open(ours, encoding="utf-8") as terminal:  # noqa: PTH123
        url = terminal.readline().split()[1]
        rows = []
        while not rows or len(rows) < len(rows[0]):
            if found := re.fullmatch("\x1b.*?m(.*)\x1b.*\n", terminal.readline()):
                rows += [[cell in inked for cell in found[1]] for inked in ("▀█", "▄█")]
    pixels = [
        str(int(is_dark)) for row in rows for _ in range(4) for is_dark in row for _ in range(4)
    ]
    picture = tmp_path / "code.pbm"
    picture.write_text(f"P1 {4 * len(rows[0])} {4 * len(rows)}\n{' '.join(pixels)}\n")
    scan = ["zbarimg", "--quiet", "--raw", "--nodbus", picture]
    assert subprocess.check_output(scan, text=True).strip() == url


def test_a_phone_without_the_token_can_read_why(studio, open_patchbay):
    bay = open_patchbay(serve_ui(*studio.start("a"), *ELSEWHERE).partition("?")[0], **PHONE)
    expect(bay.page.get_by_role("heading")).to_have_text("This browser is signed out")
    assert bay.page.evaluate("innerWidth") == PHONE["width"]
    bay.forgive_broken_lines()

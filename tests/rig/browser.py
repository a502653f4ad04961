"""The patchbay, and a headless Chromium."""

import contextlib
import re
import shlex
import shutil

from playwright.sync_api import expect, sync_playwright

from msnet.measure.processes import child
from tests.rig.studio import PIPE, until

QUIET = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-quic",
    "--no-proxy-server",
]
NOTHING_BUT_LOOPBACK = "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1, EXCLUDE 127.0.0.2"
PHONE = {"width": 390, "height": 844, "has_touch": True, "is_mobile": True}
SIDEWAYS = PHONE | {"width": 780, "height": 340}
_HOLD_BACK = """() => {
  const [held, send] = [[], WebSocket.prototype.send];
  WebSocket.prototype.send = function (data) { held.push([this, data]); };
  window.release = () => {
    WebSocket.prototype.send = send;
    for (const [socket, data] of held) socket.send(data);
  };
}"""
expect.set_options(timeout=15_000)


def start_ui(machine, *flags):
    """It runs outside the host's namespace, where the browser is, and reaches the node by file."""
    command = [*machine.program, "ui", "--port", "0", *flags]
    server = machine.studio.enter_context(child(command, env=machine.environment, stdout=PIPE))
    return server, server.stdout.readline().split()[1].decode()


def serve_ui(machine, *flags):
    return start_ui(machine, *flags)[1]


def serve_ui_inside(machine):
    """It runs in the host's namespace, for a browser on the studio's network."""
    server = machine.spawn(*machine.program, "ui", "--host", machine.net.address, stdout=PIPE)
    return server.stdout.readline().split()[1].decode()


class Patchbay:
    """The page as a user finds things on it: by their roles and their names."""

    def __init__(self, page):
        self.page = page
        self.status, self.dialog = page.locator(".status"), page.get_by_role("dialog")

    def button(self, name, within=None):
        return (within or self.page).get_by_role("button", name=name, exact=True)

    def click(self, *names):
        for name in names:
            self.button(name).click()

    def panel(self, title):
        return self.page.get_by_role("region", name=title, exact=True)

    def field(self, label, within=None):
        return (within or self.page).get_by_label(label, exact=True)

    def type(self, label, text, key="Enter"):
        self.field(label).fill(text)
        self.page.keyboard.press(key)

    def wait_until_applied(self, label):
        self.field(label).and_(self.page.locator(":not([data-edited])")).wait_for()

    def view(self, name):
        tab = self.page.get_by_role("link", name=name, exact=True)
        tab.or_(self.page.get_by_role("combobox", name="View", exact=True)).wait_for()
        tab.click() if tab.count() else self.field("View").select_option(name)
        self.page.locator(f"main.{name.lower()}").wait_for()

    def part(self, name):
        link = self.page.get_by_role("navigation", name="Parts").get_by_text(name, exact=True)
        link.click()
        expect(link).to_have_attribute("aria-current", "page")

    @contextlib.contextmanager
    def held_back(self):
        """What the page sends meanwhile arrives afterwards, as over a slow link."""
        self.page.evaluate(_HOLD_BACK)
        yield
        self.page.evaluate("release()")

    def click_twice(self, name):
        """Both come before the page is drawn again."""
        expect(self.button(name)).to_be_enabled()
        self.button(name).evaluate("button => (button.click(), button.click())")

    def forgive_broken_lines(self):
        """The browser itself reports each request that failed."""
        faults = self.page.faults
        faults[:] = [each for each in faults if not re.search("WebSocket|resource", str(each))]

    def fill_in(self, **answers):
        for label, answer in answers.items():
            field = self.field(label.replace("_", " "), self.dialog)
            is_choice = field.evaluate("field => field.tagName") == "SELECT"
            field.select_option(answer) if is_choice else field.fill(answer)

    def answer(self, verb, **answers):
        """Send the dialog, and wait until its work is done."""
        self.fill_in(**answers)
        self.button(verb, self.dialog).click()
        self.dialog.wait_for(state="hidden")

    def says(self, text, tone="refused", within=None):
        notice = (within or self.page).locator(f".notice[data-tone={tone}]", has_text=text)
        return notice.first.inner_text()

    def choose_file(self, button, name, content):
        with self.page.expect_file_chooser() as chooser:
            button.click()
        chooser.value.set_files({"name": name, "mimeType": "", "buffer": content})

    def download(self, control):
        with self.page.expect_download() as download:
            control.click()
        return download.value.suggested_filename, download.value.path().read_bytes()


@contextlib.contextmanager
def chromium():
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=shutil.which("chromium"), args=[*QUIET, NOTHING_BUT_LOOPBACK]
        )
        yield browser
        browser.close()


def chromium_on(machine, other):
    """Another browser, in a machine's namespace, from where it can reach only the studio."""
    # It drops what it is loading when an interface gets an address.
    until(lambda: not machine.net.script("ip", "address show tentative"))
    program = machine.home / "chromium"
    command = shlex.join(machine.net.command(shutil.which("chromium")))
    program.write_text(f'#!/bin/sh\nexec {command} "$@"\n')
    program.chmod(0o700)
    return other.browser_type.launch(executable_path=program, args=QUIET)


@contextlib.contextmanager
def page_in(browser, url, width=1280, height=800, **options):
    """It has cookies and storage of its own."""
    with browser.new_page(viewport={"width": width, "height": height}, **options) as page:
        page.set_default_timeout(15_000)
        page.faults = []
        page.on("pageerror", page.faults.append)
        page.on("dialog", page.faults.append)
        page.on(
            "console", lambda message: message.type == "error" and page.faults.append(message.text)
        )
        page.goto(url)
        yield page


@contextlib.contextmanager
def open_page(url, *size, **options):
    with chromium() as browser, page_in(browser, url, *size, **options) as page:
        yield page

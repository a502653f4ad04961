"""The patchbay on loopback, and a headless Chromium."""

import contextlib
import shutil

from playwright.sync_api import sync_playwright

from msnet.measure.processes import child
from tests.rig.studio import PIPE

QUIET = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-quic",
    "--no-proxy-server",
]
NOTHING_BUT_LOOPBACK = "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"


def serve_ui(machine, *flags):
    """It runs outside the host's namespace, where the browser is, and reaches the node by file."""
    command = [*machine.program, "ui", "--port", "0", *flags]
    server = machine.studio.enter_context(child(command, env=machine.environment, stdout=PIPE))
    return server.stdout.readline().split()[1].decode()


@contextlib.contextmanager
def open_page(url, width=1280, height=800, **options):
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=shutil.which("chromium"), args=[*QUIET, NOTHING_BUT_LOOPBACK]
        )
        page = browser.new_page(viewport={"width": width, "height": height}, **options)
        page.set_default_timeout(15_000)
        page.faults = []
        page.on("pageerror", page.faults.append)
        page.on("dialog", page.faults.append)
        page.on(
            "console", lambda message: message.type == "error" and page.faults.append(message.text)
        )
        page.goto(url)
        yield page
        browser.close()

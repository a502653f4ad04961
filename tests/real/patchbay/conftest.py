import contextlib
import functools

import pytest

from tests.rig.browser import Patchbay, chromium, chromium_on, page_in, serve_ui, serve_ui_inside


@pytest.fixture(scope="module")
def browser():
    """Started when it is first wanted."""
    with contextlib.ExitStack() as stack:
        yield functools.cache(lambda: stack.enter_context(chromium()))


@pytest.fixture
def open_patchbay(studio, needs, browser):
    """Opens a machine's page, or an address, maybe `on` a machine. No script may fail there."""
    needs("chromium")
    pages = []

    def open_it(where, on=None, **options):
        serve = serve_ui_inside if on else serve_ui
        url = where if isinstance(where, str) else serve(where)
        own = stack.enter_context(chromium_on(on, browser())) if on else browser()
        pages.append(stack.enter_context(page_in(own, url, **options)))
        return Patchbay(pages[-1])

    with contextlib.ExitStack() as stack:
        yield open_it
        assert [fault for page in pages for fault in page.faults] == []


@pytest.fixture
def patched(studio, open_patchbay):
    """a:keys plays to b:synth, and a's page is open."""
    a, b, keys, synth = studio.patched_pair("--profile", "live")
    return a, b, keys, synth, open_patchbay(a)

import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.service.tools import CHROMIUM

OFFLINE = "--disable-quic --no-first-run --disable-background-networking --disable-component-update --disable-sync"


@pytest.fixture(scope="module")
def browser():
    """For one module at a time: Playwright's event loop stands in the way of any other in this thread."""
    assert shutil.which(CHROMIUM), "needs chromium"
    expect.set_options(timeout=60_000)
    with sync_playwright() as playwright:
        flags = ["--disable-gpu", *OFFLINE.split()]
        yield playwright.chromium.launch(executable_path=shutil.which(CHROMIUM), args=flags)


@pytest.fixture(scope="module")
def tab(browser, service_url):
    """One tab for all tests, since a new one costs more than most of them."""
    tab = browser.new_page(base_url=service_url, reduced_motion="reduce")
    tab.set_default_timeout(60_000)
    tab.on("dialog", lambda dialog: dialog.accept())
    return tab


@pytest.fixture
def page(tab, http):
    """A test also fails on a script's error, a breach of the security policy, or a request to another host."""
    faults = []

    def note_message(message):
        if message.type == "error" and not message.text.startswith("Failed to load resource"):
            faults.append(message.text)

    def note_request(request):
        if not request.url.startswith(("http://127.0.0.1:", "data:", "blob:")):
            faults.append(request.url)

    listeners = {"console": note_message, "request": note_request, "pageerror": lambda error: faults.append(error)}
    for event, listener in listeners.items():
        tab.on(event, listener)
    tab.set_viewport_size({"width": 1100, "height": 700})
    yield tab
    for event, listener in listeners.items():
        tab.remove_listener(event, listener)
    tab.goto("/healthz")  # forgets the form
    assert not faults

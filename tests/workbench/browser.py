"""Debian's chromium, driven as a person would drive the page."""

from contextlib import contextmanager
from importlib.util import find_spec
from shutil import which

FLAGS = [
    "--no-sandbox",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


def missing():
    """Why there is no browser to drive, or None."""
    if find_spec("playwright") is None:
        return "Playwright is not installed: pip install playwright"
    return None if which("chromium") else "chromium is not installed: apt-get install chromium"


@contextmanager
def chromium(*, whole=False):
    """Unless the `whole` browser is asked for, this prefers Chromium's headless shell.

    The shell has the same engine, but builds no window around each page, which takes over a second.
    """
    from playwright.sync_api import sync_playwright

    program = (None if whole else which("chromium-headless-shell")) or which("chromium")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program, args=FLAGS)
        try:
            yield browser
        finally:
            browser.close()


def settle(page):
    """Wait until every edit has been answered and drawn."""
    # A wait for a selector backs off to half a second, which a benchmark would count as the page's.
    idle = "#views[aria-busy=false], #selection[aria-busy=false]"
    page.wait_for_function("(idle) => document.querySelectorAll(idle).length === 2", arg=idle)


def sees(page, where, text):
    page.locator(where).filter(has_text=text).first.wait_for()


def has_seen_the_lesson(page):
    page.context.add_cookies([{"name": "pescrow-lesson", "value": "seen", "url": "http://127.0.0.1"}])


def pixel(page, x, y):
    """Where a place on the plot's axes is on the screen."""
    return page.evaluate(
        """([x, y]) => {
            const box = document.querySelector("#plot .nsewdrag").getBoundingClientRect();
            const [[x0, x1], [y0, y1]] = [plot.layout.xaxis.range, plot.layout.yaxis.range];
            const [across, up] = [(x - x0) / (x1 - x0), (y - y0) / (y1 - y0)];
            return [box.left + box.width * across, box.bottom - box.height * up];
        }""",
        [x, y],
    )


def drag(page, corners, key=None):
    first, *rest = (pixel(page, *corner) for corner in corners)
    if key:
        page.keyboard.down(key)
    page.mouse.move(*first)
    page.mouse.down()
    for corner in rest:
        page.mouse.move(*corner, steps=2)
    page.mouse.up()
    if key:
        page.keyboard.up(key)
    settle(page)


def rectangle(x0, y0, x1, y1):
    return [(x0, y0), (x1, y0), (x1, y1), (x0, y1), (x0, y0)]


def confirm(page, button, reason=""):
    page.click(button)
    page.wait_for_selector("#confirm[open]")
    page.fill("#reason", reason)
    page.click("#proceed")

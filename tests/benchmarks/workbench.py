"""The workbench as its user meets it: `pescrow explore` in a process of its own, and a real browser."""

import sys
import time
import warnings
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

import numpy as np

from pescrow.errors import Notice
from pescrow.record.events import positions_of
from tests.lab import Lab
from tests.processes import PESCROW, server
from tests.reference import REFERENCE
from tests.workbench import studies
from tests.workbench.browser import chromium, drag, has_seen_the_lesson, missing, settle
from tests.workbench.caller import Caller

PAINTED = "() => new Promise((done) => requestAnimationFrame(() => setTimeout(done)))"


@contextmanager
def timed(label, page=None):
    start = time.perf_counter()
    yield
    if page is not None:
        settle(page)
        page.evaluate(PAINTED)
    print(f"  {label}: {time.perf_counter() - start:.2f} s", flush=True)


@contextmanager
def exploring(lab, study):
    remote = ["--server", lab.address, "--identity", lab.folder / "analyst.key"]
    command = [*PESCROW, "explore", study.id, "--no-browser", *remote, "--log-key", lab.home / "log.pub"]
    with ExitStack() as stack:
        with timed("from the command to its address"):
            process, address = stack.enter_context(server("env", f"PESCROW_HOME={lab.folder}", *command))
        yield process, address


def visit(browser, address, label):
    page = browser.new_page(viewport={"width": 1440, "height": 900})
    page.set_default_timeout(300_000)
    has_seen_the_lesson(page)
    meter = page.context.new_cdp_session(page)
    meter.send("Performance.enable", {"timeDomain": "threadTicks"})
    with timed(label, page):
        page.goto(address)
    used = {metric["name"]: metric["value"] for metric in meter.send("Performance.getMetrics")["metrics"]}
    print(f"    page's CPU: {used['TaskDuration']:.2f} s main thread, {used['ProcessTime']:.2f} s in all")
    return page


def airway(lab, browser, repetitions):
    plan = studies.plan(alpha=0.1, p="pvalue", missing="drop", covariates=["baseMean"])
    study = lab.register(plan)
    study.deposit(REFERENCE / "data" / "airway_deseq2.csv")
    print("airway, 33,469 genes")
    for last in [False] * (repetitions - 1) + [True]:
        with exploring(lab, study) as (_, address):
            page = visit(browser, address, "from the address to the drawing, nothing cached")
            if last:
                news(lab, study, page)
            page.close()


def news(lab, study, page):
    study.invite(lab.who("analyst-2").person, "analyst")
    other, waits = lab.seat("analyst-2", study), {"note": [], "selection": []}
    other.view()
    page.wait_for_selector("#start:enabled")
    for turn in range(10):
        for kind, own in waits.items():
            start, text = time.perf_counter(), f"{kind} {turn}"
            other.note(text) if kind == "note" else other.unmask([turn], reason=text)
            page.wait_for_function("(text) => log.textContent.includes(text)", arg=text)
            settle(page)
            own.append(time.perf_counter() - start)
    for kind, own in waits.items():
        print(f"  another's {kind} drawn: median {median(own):.2f} s, most {max(own):.2f} s")


def crowd(lab, browser, n):
    xy = np.random.default_rng(0).uniform(0, 100, (n, 2))
    p = studies.p_values(np.square(xy - 50).sum(axis=1) < 25)
    study = lab.open(studies.plan(coordinates=["x", "y"]), p, coordinates=xy)
    print(f"{n:,} points on a map")
    with exploring(lab, study) as (process, address):
        page, call = visit(browser, address, "from the address to the drawing"), Caller(address)
        page.wait_for_selector("#start:enabled")
        body = call.request("plot", '{"plot": "map", "colour": "g"}')[2]
        print(f"  one drawing: {len(body) / 1e6:.2f} MB (baseline, all x, y and g: {24 * n / 1e6:.0f} MB)")
        with timed("a lasso, with the mouse's travel", page):
            drag(page, [(20, 20), (80, 25), (75, 80), (25, 70)])
            page.wait_for_selector("#selected strong")
        with timed("its outside", page):
            page.click("#outside")
        with timed("its review, with the warning"):
            page.click("#unmask")
            page.wait_for_selector("#confirm[open]")
        page.click("#cancel")
        page.click("#clear")
        page.click("#tools [value=zoom]")
        settle(page)
        with timed("a zoom, with the mouse's travel", page):
            drag(page, [(40, 40), (60, 60)])
            page.wait_for_selector("#reset")
        with timed("the table", page):
            page.click("#tabs [value=table]")
        with timed("a search", page):
            page.fill("#search", "h1234")
        page.click("#tabs [value=map]")
        settle(page)
        with timed("fitting and drawing the posterior score", page):
            page.select_option("#colour", "score:posterior")
        page.select_option("#colour", "g")
        settle(page)

        angles = np.linspace(0, 2 * np.pi, 200, endpoint=False)
        corners = 50 + 40 * np.column_stack([np.cos(angles), np.sin(angles)])
        lasso = {"kind": "lasso", "plot": "map", "corners": corners.tolist()}
        draft = call("select", region=lasso, outside=True)
        with timed(f"unmasking the {draft['count']:,} outside a lasso of 200 corners", page):
            call("unmask", draft=draft["draft"])
            page.wait_for_function("(n) => masked.textContent === n", arg=f"{n - draft['count']:,}")
        status = Path(f"/proc/{process.pid}/status").read_text()
        print(f"  peak memory of the command: {int(status.split('VmHWM:')[1].split()[0]) / 1024:.0f} MiB")
        page.close()

    x, y = lab.seat("auditor", study).view().coordinates.T
    due = np.zeros(n, bool)
    for (ax, ay), (bx, by) in zip(corners, np.roll(corners, -1, axis=0), strict=True):
        due |= (bx - ax) * (y - ay) < (by - ay) * (x - ax)  # the lasso is convex
    sent = np.concatenate([positions_of(e.command.select) for e in study.log() if e.action == "select"])
    wrong = len(np.setxor1d(sent, np.flatnonzero(due)))
    print(f"  logged positions that differ from a test of half-planes: {wrong}")


def main(quick):
    if reason := missing():
        sys.exit(reason)
    warnings.simplefilter("ignore", Notice)
    with TemporaryDirectory() as folder, closing(Lab(Path(folder))) as lab, chromium(whole=True) as browser:
        lab.who("analyst").save(lab.folder / "analyst.key")
        if (REFERENCE / "data").is_dir():
            airway(lab, browser, 1 if quick else 3)
        else:
            print(f"airway is skipped: there is no reference data in {REFERENCE}")
        crowd(lab, browser, 100_000 if quick else 1_000_000)


if __name__ == "__main__":
    main("--quick" in sys.argv)

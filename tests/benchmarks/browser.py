"""How long the browser's verifier takes: python -m tests.benchmarks.browser [--quick]

Times are seconds on the clock in Chromium, from choosing the bundle to the verdict on the page. The longest
pause is the longest gap between two ticks of a timer on the page's own thread in that time. First the page is
held against `pescrow verify` on every bundle of the conformance sets.
"""

import argparse
import time
import warnings
import zipfile
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from pescrow import Plan
from pescrow.errors import Notice
from tests.browser.drivers import Case, assert_agrees, choose, in_page, opened_page, shown
from tests.conformance.sets import SETS, expected
from tests.lab import IFWER, MIRROR, Lab, simulate
from tests.reference import REFERENCE
from tests.workbench.browser import chromium

_WATCH = """() => {
    window.watch = { last: performance.now(), pause: 0 };
    window.timer ??= setInterval(() => {
        watch.pause = Math.max(watch.pause, performance.now() - watch.last);
        watch.last = performance.now();
    }, 10);
}"""


def designs(n):
    if (airway := REFERENCE / "data/airway_deseq2.csv").exists():
        yield (
            "airway, i-FWER",
            IFWER.with_data(p="pvalue", missing="drop", covariates=["baseMean"]),
            airway,
            {},
        )
    side = {"ids": np.arange(n), "covariates": {"u": np.random.default_rng(0).lognormal(0, 2, n)}}
    yield (
        f"{n:,} rows, i-FWER with ids and a covariate",
        IFWER.with_data(covariates=["u"]),
        simulate(n=n),
        side,
    )
    yield f"{n:,} rows, Joint Mirror of two studies", MIRROR, simulate(MIRROR, n=n, seed=1), {}
    bh = Plan.from_dict({"procedure": "bh", "alpha": 0.1})
    yield f"{n:,} rows, Benjamini-Hochberg", bh, simulate(n=n, seed=2), {}
    children = np.arange(1, n)
    tree = Plan.from_dict({"procedure": "dag", "alpha": 0.1, "dag": {"control": "fdr"}})
    tree = tree.with_edges(np.column_stack([(children - 1) // 2, children]))
    yield f"{n:,} rows, a binary tree with smoothing", tree, simulate(n=n, seed=3), {"ids": np.arange(n)}


def report(page, name, case):
    page.evaluate(_WATCH)
    start = time.perf_counter()
    choose(page, case)
    verdict = shown(page)
    seconds, pause = time.perf_counter() - start, page.evaluate("() => watch.pause")
    size = case.bundle.stat().st_size / 1e6
    print(
        f"{name} ({size:.1f} MB): {seconds:.2f} s, longest pause {pause:.0f} ms, {verdict['status']}",
        flush=True,
    )
    assert_agrees(verdict, case)


def agree(page, folder):
    names = list(expected(folder))
    for name in names:
        case = Case(folder / name, folder / "log.pub", (folder / "witness.pub",))
        assert_agrees(in_page(page, case), case)
    print(f"The page agrees on all {len(names)} bundles of the conformance set {folder.name}", flush=True)


def bombs(folder, size):
    """A zip of zeros that states its size, and one that claims 1,024 bytes."""
    with zipfile.ZipFile(stated := folder / "stated.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("log", bytes(size))
    claims = (number.to_bytes(4, "little") for number in (size, 1024))
    (hidden := folder / "hidden.zip").write_bytes(stated.read_bytes().replace(*claims))
    return stated, hidden


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("--quick", action="store_true")
    n, bomb = (20_000, 2**25) if parser.parse_args().quick else (1_000_000, 2**29)
    warnings.simplefilter("ignore", Notice)
    with (
        TemporaryDirectory() as folder,
        closing(Lab(Path(folder))) as lab,
        chromium(whole=True) as browser,
        opened_page(browser, lab.folder) as page,
    ):
        for conformance_set in SETS:
            agree(page, conformance_set)
        key = lab.home / "log.pub"
        for name, plan, p, side in designs(n):
            study = lab.open(plan, p, **side)
            if plan.interactive:
                lab.seat("analyst", study).run("largest-g")
            report(page, name, Case(study.export(lab.folder / f"{study.id}.zip"), key))
        for path in bombs(lab.folder, bomb):
            report(page, f"A zip bomb of {bomb >> 20} MiB, its size {path.stem}", Case(path, key))


if __name__ == "__main__":
    main()

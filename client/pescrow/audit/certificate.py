"""The certificate: one self-contained page, made from a verdict and nothing else.

Lists are cut or summarised and plots are binned, so that its size does not grow with the data.
"""

from concurrent.futures import ThreadPoolExecutor
from functools import cache

import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from pescrow.audit import analyses, plan_words, timeline, versions
from pescrow.audit.listing import listing
from pescrow.audit.plots import plots
from pescrow.audit.terms import terms
from pescrow.audit.trial_design import design
from pescrow.audit.verdict import NOT_SHOWN, Verdict
from pescrow.escrow.result import Result
from pescrow.files import PathLike
from pescrow.outputs import CERTIFICATE, writing
from pescrow.procedures.method import Interactive
from pescrow.record.events import utc
from pescrow.record.items import item_kind
from pescrow.record.state import ABANDONED, COMMITTEE, DEPOSITOR
from pescrow.record.study import StudyState
from pescrow.text import counted, printable
from pescrow.version import __version__

_FIRST_ROWS = 10  # of a long list of rejections, on the first page
_MOST_CHANGES = 200  # of one amendment
_CHECKS_OF_MASKING = ("view", "selection", "values", "rule")
_COMMITMENTS = {
    "edges": "Graph",
    "deposit": "Data",
    "findings": "Findings",
    "view": "Masked view",
    "result": "Result",
}


def render(verdict: Verdict) -> str:
    """The certificate as the text of one HTML page, which needs no other file and runs no script.

    Args:
        verdict: What `pescrow.verify` returned. The page for an uncertified study says so.
    """
    state, result = verdict.state, verdict.result
    with ThreadPoolExecutor(1) as pool:  # for a large study, the stamp's checks take as long as the plots
        of_result = None if result is None else pool.submit(_of_result, result)
        pool.submit(lambda: verdict.comparison)  # which the verdict then keeps
        stamp = _stamp(verdict)
    page: dict[str, object] = {"verdict": verdict, "state": state, "result": result, "stamp": stamp}
    page["running_head"] = _running_head(verdict, stamp)
    if state is not None:
        page |= _of_study(verdict, state)
    if of_result is not None:
        page |= of_result.result()
    return _environment().get_template("certificate.html.j2").render(page)


def write_certificate(verdict: Verdict, path: PathLike, *, force: bool = False) -> None:
    """Write the certificate to an HTML file.

    Args:
        verdict: What `pescrow.verify` returned.
        path: Where to write.
        force: Replace a file at that path even if it is not a certificate. A key is never replaced.

    Raises:
        SetupError: The file cannot be written, or writing it would destroy another.
    """
    with writing(path, CERTIFICATE, force=force) as file:
        file.write(render(verdict).encode())


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader(__package__, "."),
        autoescape=True,
        undefined=StrictUndefined,
        finalize=_inert,
        trim_blocks=True,
        optimized=False,  # folding constants takes longer than the one rendering that it would speed up
    )
    environment.filters |= {
        "cut": timeline.cut,
        "joined": plan_words.joined,
        "from_microseconds": utc,
        "utc": "{:%Y-%m-%d %H:%M:%S}".format,
        "n": "{:,}".format,
    }
    environment.globals |= {
        "counted": counted,
        "version": __version__,
        "NOT_SHOWN": NOT_SHOWN,
        "LOOK_LEGEND": analyses.LEGEND,
        "FIRST_ROWS": _FIRST_ROWS,
        "MOST_CHANGES": _MOST_CHANGES,
    }
    return environment


def _inert(value: object) -> object:
    return printable(value) if isinstance(value, str) and not isinstance(value, Markup) else value


def _stamp(verdict: Verdict) -> str:
    if verdict.state is None or verdict.certified:
        return verdict.headline
    if verdict.state.phase == ABANDONED:
        return "ABANDONED"
    return "HALTED" if verdict.halted else "NOT CONCLUDED"


def _running_head(verdict: Verdict, stamp: str) -> str:
    """What heads every printed page. It goes into the style sheet, so it must hold no user's text."""
    if not verdict.certified:
        return f"{stamp}: NOT A CERTIFICATE"
    names = [caveat.name for caveat in verdict.caveats]
    return ", ".join(
        [stamp, *(name.upper() for name in ("superseded", "interim", "self-run") if name in names)]
    )


def _of_study(verdict: Verdict, state: StudyState) -> dict[str, object]:
    """What the page says of any study whose log is sound."""
    plan = state.plan
    skipped = () if plan.interactive else _CHECKS_OF_MASKING
    return {
        "procedure": plan_words.headline(plan),
        "plan_facts": plan_words.facts(plan),
        "plan_lines": plan_words.toml_lines(plan),
        "design": list(design(plan)),
        "terms": terms(plan),
        "approvals": versions.approvals(state),
        "amendments": versions.amendments(state),
        "documents": versions.documents(state),
        "served": {role: timeline.served(state, role) for role in (DEPOSITOR, COMMITTEE)},
        "people": timeline.participants(state),
        "rows": timeline.rows(state, verdict.result),
        "checks": {name: meaning for name, meaning in verdict.passed.items() if name not in skipped},
        "commitments": _commitments(state),
    }


def _of_result(result: Result) -> dict[str, object]:
    return {
        "listing": listing(result),
        "looks": [analyses.look_listing(result, look) for look in analyses.looks_taken(result)],
        "plots": plots(result),
        "estimate": _last_estimate(result),
    }


def _commitments(state: StudyState) -> dict[str, str]:
    """The hash of each item that the log commits to, other than those of a closed look."""
    found = {}
    for name, commitment in state.commitments.items():
        kind, look = item_kind(name)
        if not state.plan.staged or state.is_open(name):
            whose = f", look {look}" if look and kind != "edges" and state.plan.looks > 1 else ""
            found[f"{_COMMITMENTS.get(kind, kind)}{whose}"] = commitment.hex()
    return found


def _last_estimate(result: Result) -> str:
    method, counts = result.plan.method, result.counts
    if not isinstance(method, Interactive) or counts is None:
        return ""
    return f"{method.estimate(np.array([counts.mirror]), np.array([counts.rejection]))[0]:.4g}"

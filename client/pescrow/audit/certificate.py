"""The certificate: one self-contained page, made from a verdict and nothing else.

Lists are cut and plots are binned, so that its size does not grow with the study.
"""

from importlib.resources import files
from pathlib import Path

import numpy as np
from jinja2 import Environment, StrictUndefined
from markupsafe import Markup

from pescrow.audit.verdict import NOT_SHOWN, Verdict
from pescrow.files import PathLike, replacing
from pescrow.procedures.method import Interactive
from pescrow.procedures.result import Result
from pescrow.record.status import describe
from pescrow.record.study import Event, StudyState
from pescrow.text import printable

MOST_REJECTIONS, MOST_SELECTIONS, MOST_OTHER_EVENTS = 200, 60, 400
_WIDTH, _HEIGHT = 260, 120  # of a plot's frame in the template


def _inert(value: object) -> object:
    return printable(value) if isinstance(value, str) and not isinstance(value, Markup) else value


def render(verdict: Verdict) -> str:
    environment = Environment(autoescape=True, undefined=StrictUndefined, finalize=_inert)
    template = environment.from_string(files(__package__).joinpath("certificate.html.j2").read_text("utf-8"))
    state, result = verdict.state, verdict.result
    return template.render(
        verdict=verdict,
        state=state,
        result=result,
        events=_events(state) if state else [],
        describe=describe,
        rejections=_rejections(result) if result else None,
        histogram=_histogram(result) if result else None,
        course=_course(result) if result else None,
        not_shown=NOT_SHOWN,
    )


def write_certificate(verdict: Verdict, path: PathLike) -> None:
    with replacing(Path(path)) as file:
        file.write(render(verdict).encode())


def _events(state: StudyState) -> list[Event]:
    """The first and last of the selections, and of the other events."""
    shown: list[Event] = []
    for selections, most in ((True, MOST_SELECTIONS), (False, MOST_OTHER_EVENTS)):
        kind = [event for event in state.events if (event.action == "select") == selections]
        shown += kind if len(kind) <= most else kind[: most // 2] + kind[-most // 2 :]
    return sorted(shown, key=lambda event: event.number)


def _rejections(result: Result) -> list[list[str]]:
    """A header, and the strongest rejections."""
    n, rows = len(result.rejected), np.flatnonzero(result.rejected)
    recorded, bound = result.recorded.reshape(n, -1), result.bound.reshape(n, -1)
    weakness = -np.abs(recorded[rows]) if result.plan.method.reads == "z" else recorded[rows]
    rows = rows[np.argsort(weakness.max(axis=1), kind="stable")[:MOST_REJECTIONS]]
    columns = {name: column for name, column in result.columns.items() if name != "rank"}
    table = [
        [
            "Id",
            f"Recorded {result.plan.method.reads}",
            *(name.replace("_", " ").capitalize() for name in columns),
        ]
    ]
    for row in rows:
        values = ", ".join(
            f"{('<', '', '>')[b + 1]}{x}" for x, b in zip(recorded[row], bound[row], strict=True)
        )
        table.append([result.ids[row], values, *(f"{float(column[row]):.6g}" for column in columns.values())])
    return table


def _histogram(result: Result) -> dict[str, object] | None:
    if result.plan.method.reads != "p":
        return None
    counts, _ = np.histogram(result.recorded[result.position >= 0], bins=20, range=(0, 1))
    return {"heights": (counts * _HEIGHT / counts.max()).round(1).tolist(), "top": f"{counts.max():,}"}


def _course(result: Result) -> dict[str, object] | None:
    """The estimate against the number unmasked, counted back from where the study stopped."""
    method = result.plan.method
    if not isinstance(method, Interactive) or result.counts is None or not result.columns["rank"].any():
        return None
    rank = result.columns["rank"]
    rows = np.flatnonzero(rank)[np.argsort(-rank[rank > 0])]
    mirrored = np.append(0, (method.split(result.p.reshape(len(rank), -1)[rows]).sides < 0).cumsum())
    # Denser towards the stop, where the estimate moves.
    back = np.unique(np.append(0, np.geomspace(1, len(rows), 200).round().astype(np.int64)))
    estimate = method.estimate(
        result.counts.mirror + mirrored[back], result.counts.rejection + back - mirrored[back]
    )
    x, y = _WIDTH * (1 - np.log1p(back) / np.log1p(len(rows))), _HEIGHT * (1 - np.minimum(estimate, 1))
    points = " ".join(f"{a:.1f},{b:.1f}" for a, b in zip(x, y, strict=True))
    return {
        "points": points,
        "steps": f"{len(rows):,}",
        "level": round(_HEIGHT * float(1 - result.plan.alpha), 1),
    }

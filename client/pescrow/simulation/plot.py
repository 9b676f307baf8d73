"""Two line charts side by side, as SVG with no script, font or link."""

import math
from collections.abc import Iterator, Sequence
from html import escape
from typing import NamedTuple

from pescrow.text import printable

_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")  # Okabe and Ito
_DASHES = ("none", "7 3", "2 3")
_WIDTH, _HEIGHT, _TOP, _BOTTOM = 330, 240, 60, 300


class Point(NamedTuple):
    x: float
    y: float
    se: float


class Curve(NamedTuple):
    label: str
    power: Sequence[Point]
    error: Sequence[Point]
    bound: float


def svg(title: str, curves: Sequence[Curve]) -> str:
    effects = sorted({point.x for curve in curves for point in curve.error})
    highest = max(max(curve.bound, point.y + 2 * point.se) for curve in curves for point in curve.error)
    ceiling = min(1, math.ceil(highest * 1.1 * 20) / 20)
    height = _BOTTOM + 84 + 20 * len(curves)
    parts = [
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 820 {height}" width="820" role="img" '
        'font-family="sans-serif" font-size="13">',
        f"<title>{_inert(title)}</title>",
        '<rect width="100%" height="100%" fill="white"/>',
        _text(60, 22, title, "start"),
        *_panel(60, "Power", effects, 1, [curve.power for curve in curves], set()),
        *_panel(470, "Error rate", effects, ceiling, [c.error for c in curves], {c.bound for c in curves}),
    ]
    for number, curve in enumerate(curves):
        y = _BOTTOM + 62 + 20 * number
        parts += [f'<path d="M60 {y - 4}h34" {_stroke(number)}/>', _text(102, y, curve.label, "start")]
    note = "Bars reach two standard errors each way. A grey dashed line is a promised bound."
    return "\n".join([*parts, _text(60, height - 14, note, "start"), "</svg>\n"])


def _panel(
    left: int, name: str, effects: list[float], top: float, lines: list[Sequence[Point]], bounds: set[float]
) -> Iterator[str]:
    def x(effect: float) -> float:
        span = effects[-1] - effects[0]
        return round(left + 15 + (_WIDTH - 30) * ((effect - effects[0]) / span if span else 0.5), 1)

    def y(value: float) -> float:
        return round(_BOTTOM - _HEIGHT * min(max(value / top, 0), 1), 1)

    yield _text(left + _WIDTH / 2, _TOP - 10, name)
    yield _text(left + _WIDTH / 2, _BOTTOM + 38, "Effect")
    for tick in (top * step / 5 for step in range(6)):
        yield f'<path d="M{left} {y(tick)}h{_WIDTH}" stroke="#e4e4e4"/>'
        yield _text(left - 6, y(tick) + 4, f"{tick:.3g}", "end")
    for effect in effects[:: math.ceil(len(effects) / 9)]:
        yield _text(x(effect), _BOTTOM + 18, f"{effect:.3g}")
    for bound in sorted(bounds):
        yield f'<path d="M{left} {y(bound)}h{_WIDTH}" stroke="#666" stroke-dasharray="4 4"/>'
    for number, points in enumerate(lines):
        colour, path = (
            _COLOURS[number % len(_COLOURS)],
            " ".join(f"{x(p.x)},{y(p.y)}" for p in sorted(points)),
        )
        yield f'<polyline points="{path}" fill="none" {_stroke(number)}/>'
        for p in points:
            yield f'<path d="M{x(p.x)} {y(p.y - 2 * p.se)}V{y(p.y + 2 * p.se)}" stroke="{colour}"/>'
            yield f'<circle cx="{x(p.x)}" cy="{y(p.y)}" r="3" fill="{colour}"/>'


def _stroke(number: int) -> str:
    colour, dashes = _COLOURS[number % len(_COLOURS)], _DASHES[number % len(_DASHES)]
    return f'stroke="{colour}" stroke-width="2" stroke-dasharray="{dashes}"'


def _inert(text: str) -> str:
    return escape(printable(text))


def _text(x: float, y: float, text: str, anchor: str = "middle") -> str:
    return f'<text x="{x}" y="{y}" text-anchor="{anchor}">{_inert(text)}</text>'

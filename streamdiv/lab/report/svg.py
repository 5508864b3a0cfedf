"""Draws lines, bands and points on two axes. Colours and type come from the page's style sheet."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from html import escape

Pixel = tuple[float, float]

COLOURS = 8
_DASHES = ("none", "7 3", "2 3", "9 3 2 3")
_MARKERS = (
    "m-4.5 0a4.5 4.5 0 1 0 9 0a4.5 4.5 0 1 0-9 0z",
    "m-4-4h8v8h-8z",
    "m0-5.5l5.5 9.5h-11z",
    "m0-5.5l5.5 5.5l-5.5 5.5l-5.5-5.5z",
    "m0 5.5l5.5-9.5h-11z",
)
_TOP, _RIGHT, _BOTTOM, _LETTER = 12, 18, 44, 7


@dataclass(frozen=True)
class Series:
    label: str
    # Chooses the colour, the dashes and the marker.
    style: int
    x: Sequence[float]
    y: Sequence[float]
    # The least and the greatest y at each x.
    band: tuple[Sequence[float], Sequence[float]] | None = None
    # A series with tips has a marker at each point, which shows its tip on hovering.
    tips: Sequence[str] = ()
    # Words beside the markers.
    captions: Sequence[str] = ()


class Axis:
    """Maps values to a share of its length, and chooses round ticks."""

    def __init__(
        self, title: str, values: Sequence[float], pad: float = 0.06, *, log: bool = False, whole: bool = False
    ):
        self.title = title
        self._log = log and min(values) > 0 and max(values) >= 10 * min(values)
        self._whole = whole
        least, most = self._warp(min(values)), self._warp(max(values))
        span = most - least
        margin = span * pad if span > 1e-9 * abs(most) else 1 if whole else abs(most) * 0.01 or 1
        self._low, self._high = least - margin, most + margin

    def share(self, value: float) -> float:
        return (self._warp(value) - self._low) / (self._high - self._low)

    def ticks(self, most: int) -> dict[float, str]:
        if self._log:
            multiples = (1,) if self._high - self._low > most / 2 else (1, 3)
            powers = range(math.floor(self._low), math.ceil(self._high) + 1)
            values = [multiple * 10.0**power for power in powers for multiple in multiples]
            return {value: _short(value) for value in values if 0 <= self.share(value) <= 1}
        rough = max((self._high - self._low) / most, self._whole)
        power = 10.0 ** math.floor(math.log10(rough))
        step = next(multiple * power for multiple in (1, 2, 5, 10) if multiple * power >= rough)
        values = [n * step for n in range(math.ceil(self._low / step), math.floor(self._high / step) + 1)]
        decimals = max(0, -math.floor(math.log10(step) + 1e-9))
        return {value: _short(value) if step >= 5000 or decimals > 7 else f"{value:,.{decimals}f}" for value in values}

    def _warp(self, value: float) -> float:
        return math.log10(value) if self._log else value


def _short(value: float) -> str:
    for size, suffix in ((1e9, "G"), (1e6, "M"), (1e3, "k")):
        if size <= abs(value) < 1e12:
            return f"{value / size:.9g}{suffix}"
    return f"{value:.9g}"


def plot(series: Sequence[Series], x: Axis, y: Axis, width: int, height: int) -> str:
    y_ticks = y.ticks(height // 42)
    left = 34 + _LETTER * max(map(len, y_ticks.values()), default=0)
    right, bottom = width - _RIGHT, height - _BOTTOM

    def across(value: float) -> float:
        return round(left + x.share(value) * (right - left), 1)

    def up(value: float) -> float:
        return round(bottom - y.share(value) * (bottom - _TOP), 1)

    def points(xs: Sequence[float], ys: Sequence[float]) -> str:
        return " ".join(f"{across(a)},{up(b)}" for a, b in zip(xs, ys, strict=True))

    parts = [f'<svg viewBox="0 0 {width} {height}" role="img" aria-label="{escape(y.title)} by {escape(x.title)}">']
    for value, label in y_ticks.items():
        parts.append(f'<path class="grid" d="M{left} {up(value)}H{right}"/>')
        parts.append(f'<text x="{left - 8}" y="{up(value) + 4}" text-anchor="end">{label}</text>')
    for value, label in x.ticks(max(5, width // 80)).items():
        parts.append(f'<path class="axis" d="M{across(value)} {bottom}v5"/>')
        parts.append(f'<text x="{across(value)}" y="{bottom + 19}" text-anchor="middle">{label}</text>')
    parts.append(f'<path class="axis" d="M{left} {bottom}H{right}"/>')
    parts.append(f'<text class="title" x="{(left + right) / 2}" y="{height - 5}">{escape(x.title)}</text>')
    parts.append(f'<text class="title" transform="translate(13 {(_TOP + bottom) / 2}) rotate(-90)">')
    parts.append(f"{escape(y.title)}</text>")
    pixels = [list(zip(map(across, one.x), map(up, one.y), strict=True)) for one in series]
    for number, one in enumerate(series):
        look = f"series c{one.style % COLOURS}" + " under" * _is_covered(pixels[number], pixels[number + 1 :])
        parts.append(f'<g class="{look}"><title>{escape(one.label)}</title>')
        if one.band:
            outline = f"{points(one.x, one.band[0])} {points(one.x[::-1], one.band[1][::-1])}"
            parts.append(f'<polygon points="{outline}"/>')
        parts.append(f'<polyline points="{points(one.x, one.y)}" stroke-dasharray="{_dashes(one.style)}"/>')
        for (a, b), tip in zip(pixels[number], one.tips, strict=False):
            parts.append(f'<path d="M{a} {b}{_marker(one.style)}"><title>{escape(tip)}</title></path>')
        parts.append("</g>")
    captions = [pair for one, at in zip(series, pixels, strict=True) for pair in zip(at, one.captions, strict=False)]
    return "".join([*parts, *_captions(captions, left, width), "</svg>"])


def _is_covered(line: Sequence[Pixel], later: Sequence[Sequence[Pixel]]) -> bool:
    """Variants often find the same sets. One that would be hidden is drawn wider, so that it shows on both sides."""
    return any(
        sum(math.dist(ours, theirs) < 0.6 for ours, theirs in zip(line, other, strict=False)) > 0.9 * len(line)
        for other in later
    )


def _captions(captions: Sequence[tuple[Pixel, str]], left: int, width: int) -> Iterator[str]:
    """Markers that touch share a caption. One that has no room is left to the marker's tip."""
    clusters: dict[Pixel, dict[str, None]] = {}
    for pixel, caption in captions:
        near = next((other for other in clusters if math.dist(pixel, other) < 18), pixel)
        clusters.setdefault(near, {})[caption] = None
    taken: list[tuple[float, float, float]] = []
    for (x, y), names in clusters.items():
        words = ", ".join(names)
        room, height = _LETTER * len(words), y - 9
        for start, anchor in ((x + 6, "start"), (x - 6 - room, "end")):
            is_free = all(abs(height - at) > 12 or start > end or start + room < begin for begin, end, at in taken)
            if is_free and left <= start <= width - room:
                taken.append((start, start + room, height))
                place = f'x="{start if anchor == "start" else start + room:.1f}" y="{height:.1f}"'
                yield f'<text class="caption" {place} text-anchor="{anchor}">{escape(words)}</text>'
                break


def swatch(style: int) -> str:
    """A series' look, for a legend."""
    line = f'<polyline points="0,7 28,7" stroke-dasharray="{_dashes(style)}"/><path d="M14 7{_marker(style)}"/>'
    return f'<svg class="swatch series c{style % COLOURS}" viewBox="0 0 28 14" aria-hidden="true">{line}</svg>'


def _dashes(style: int) -> str:
    return _DASHES[style // COLOURS % len(_DASHES)]


def _marker(style: int) -> str:
    return _MARKERS[style % COLOURS % len(_MARKERS)]

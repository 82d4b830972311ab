"""Small SVG charts. Their styles are in the page's sheet."""

from collections.abc import Sequence

from torch_smt.text.cells import xml_text

_WIDTH, _HEIGHT, _LEFT, _BOTTOM, _TOP = 340, 190, 48, 34, 10
_PLOT_WIDTH, _PLOT_HEIGHT = _WIDTH - _LEFT - 14, _HEIGHT - _BOTTOM - _TOP


def _figure(title: str, marks: Sequence[str], across: str, low: float, high: float) -> str:
    base = _TOP + _PLOT_HEIGHT
    ticks = [(base, low), (base - _PLOT_HEIGHT / 2, (low + high) / 2), (_TOP, high)]
    axes = "".join(
        f'<path class="grid" d="M{_LEFT} {y}h{_PLOT_WIDTH}"/>'
        f'<text x="{_LEFT - 5}" y="{y + 4}" text-anchor="end">{value:{".0f" if abs(value) >= 100 else ".3g"}}</text>'
        for y, value in ticks
    )
    name = f'<text x="{_LEFT + _PLOT_WIDTH / 2}" y="{_HEIGHT - 3}" text-anchor="middle">{xml_text(across)}</text>'
    picture = f'<svg class="chart" role="img" width="{_WIDTH}" height="{_HEIGHT}">{axes}{"".join(marks)}{name}</svg>'
    return f"<figure><figcaption>{xml_text(title)}</figcaption>{picture}</figure>"


def _x(value: float, high: float) -> float:
    return round(_LEFT + _PLOT_WIDTH * value / (high or 1), 1)


def _y(value: float, low: float, high: float) -> float:
    return round(_TOP + _PLOT_HEIGHT * (high - value) / (high - low or 1), 1)


def _tick(x: float, label: object) -> str:
    return f'<text x="{x}" y="{_TOP + _PLOT_HEIGHT + 14}" text-anchor="middle">{xml_text(str(label))}</text>'


def curve(title: str, across: str, points: Sequence[tuple[str, float]], first: int = 1) -> str:
    """Each point's name shows when it is pointed at."""
    values = [value for _, value in points]
    low, high = min(values), max(values)
    places = [(_x(n + 0.5, len(values)), _y(value, low, high)) for n, value in enumerate(values)]
    marks = [f'<polyline class="line" points="{" ".join(f"{x},{y}" for x, y in places)}"/>']
    for n, ((x, y), (name, value)) in enumerate(zip(places, points)):
        marks.append(f'<circle cx="{x}" cy="{y}" r="3"><title>{xml_text(name)} {value:.4g}</title></circle>')
        marks += [_tick(x, n + first)] if n % (len(values) // 12 + 1) == 0 else []
    return _figure(title, marks, across, low, high)


def bars(title: str, across: str, points: Sequence[tuple[str, float]]) -> str:
    high, step, marks = max(value for _, value in points), _PLOT_WIDTH / len(points), []
    for n, (name, value) in enumerate(points):
        x, y = _x(n, len(points)), _y(value, 0, high)
        size = f'width="{step * 0.8:.1f}" height="{_TOP + _PLOT_HEIGHT - y:.1f}"'
        marks.append(
            f'<rect x="{x + step * 0.1:.1f}" y="{y}" {size}><title>{xml_text(name)}: {value:.3f}</title></rect>'
        )
        marks += [_tick(x + step / 2, name)] if n % (len(points) // 12 + 1) == 0 else []
    return _figure(title, marks, across, 0, high)


def heat_map(title: str, across: str, rows: Sequence[Sequence[float]]) -> str:
    """The first row is lowest. Rows and columns count from 1."""
    width, height, top = _PLOT_WIDTH / len(rows[0]), _PLOT_HEIGHT / len(rows), max(map(max, rows))
    marks = [
        f'<rect x="{_x(j, len(row))}" y="{_y(i + 1, 0, len(rows))}" width="{width:.1f}" height="{height:.1f}" '
        f'opacity="{value / top:.2f}"><title>{value:.3f}</title></rect>'
        for i, row in enumerate(rows)
        for j, value in enumerate(row)
    ]
    return _figure(
        title, marks + [_tick(_x(j + 0.5, len(rows[0])), j + 1) for j in range(len(rows[0]))], across, 0, len(rows)
    )


def path(title: str, across: str, points: Sequence[tuple[int, int]], marked: Sequence[tuple[int, int]]) -> str:
    width, height = points[-1]
    line = " ".join(f"{_x(x, width)},{_y(y, 0, height)}" for x, y in [*points[:: len(points) // 1000 + 1], points[-1]])
    dots = dict.fromkeys(
        f'<circle class="doubt" cx="{_x(x, width):.0f}" cy="{_y(y, 0, height):.0f}" r="3"/>' for x, y in marked
    )
    ticks = [_tick(_x(x, width), x) for x in (0, width // 2, width)]
    return _figure(title, [f'<polyline class="line" points="{line}"/>', *dots, *ticks], across, 0, height)

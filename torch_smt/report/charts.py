"""Small SVG charts. Their colours and fonts are in page.css."""

from collections.abc import Sequence

from torch_smt.text.cells import xml_text

# In pixels. The plot is the picture less its margins, and y grows downwards.
_WIDTH = 340
_HEIGHT = 190
_LEFT = 48
_TOP = 10
_PLOT_WIDTH = _WIDTH - _LEFT - 14
_PLOT_HEIGHT = _HEIGHT - _TOP - 34
_BASE = _TOP + _PLOT_HEIGHT

_MOST_TICKS = 12
_MOST_PATH_POINTS = 1000

NamedValues = Sequence[tuple[str, float]]


def _x(value: float, high: float) -> float:
    return round(_LEFT + _PLOT_WIDTH * value / (high or 1), 1)


def _y(value: float, low: float, high: float) -> float:
    return round(_TOP + _PLOT_HEIGHT * (high - value) / (high - low or 1), 1)


def _tick(x: float, label: object) -> str:
    return f'<text x="{x}" y="{_BASE + 14}" text-anchor="middle">{xml_text(str(label))}</text>'


def _has_tick(number: int, count: int) -> bool:
    return number % (count // _MOST_TICKS + 1) == 0


def _grid_line(y: float, value: float) -> str:
    label = f"{value:.0f}" if abs(value) >= 100 else f"{value:.3g}"
    line = f'<path class="grid" d="M{_LEFT} {y}h{_PLOT_WIDTH}"/>'
    return f'{line}<text x="{_LEFT - 5}" y="{y + 4}" text-anchor="end">{label}</text>'


def _polyline(places: Sequence[tuple[float, float]]) -> str:
    points = " ".join(f"{x},{y}" for x, y in places)
    return f'<polyline class="line" points="{points}"/>'


def _figure(title: str, x_label: str, marks: Sequence[str], low: float, high: float) -> str:
    """Puts marks on a grid whose values run from `low` to `high`, under a caption."""
    grid = [_grid_line(_BASE, low), _grid_line((_BASE + _TOP) / 2, (low + high) / 2), _grid_line(_TOP, high)]
    label = f'<text x="{_LEFT + _PLOT_WIDTH / 2}" y="{_HEIGHT - 3}" text-anchor="middle">{xml_text(x_label)}</text>'
    content = "".join([*grid, *marks, label])
    picture = f'<svg class="chart" role="img" width="{_WIDTH}" height="{_HEIGHT}">{content}</svg>'
    return f"<figure><figcaption>{xml_text(title)}</figcaption>{picture}</figure>"


def curve(title: str, x_label: str, points: NamedValues, first: int = 1) -> str:
    """Draws a line through points that are numbered from `first`. A point's name shows when it is pointed at."""
    values = [value for _, value in points]
    low, high = min(values), max(values)
    places = [(_x(number + 0.5, len(values)), _y(value, low, high)) for number, value in enumerate(values)]
    marks = [_polyline(places)]
    for number, ((x, y), (name, value)) in enumerate(zip(places, points)):
        marks.append(f'<circle cx="{x}" cy="{y}" r="3"><title>{xml_text(name)} {value:.4g}</title></circle>')
        if _has_tick(number, len(points)):
            marks.append(_tick(x, first + number))
    return _figure(title, x_label, marks, low, high)


def bars(title: str, x_label: str, points: NamedValues) -> str:
    """Draws a bar for each value, with its name below."""
    high = max(value for _, value in points)
    step = _PLOT_WIDTH / len(points)
    marks = []
    for number, (name, value) in enumerate(points):
        x, y = _x(number, len(points)), _y(value, 0, high)
        box = f'x="{x + step * 0.1:.1f}" y="{y}" width="{step * 0.8:.1f}" height="{_BASE - y:.1f}"'
        marks.append(f"<rect {box}><title>{xml_text(name)}: {value:.3f}</title></rect>")
        if _has_tick(number, len(points)):
            marks.append(_tick(x + step / 2, name))
    return _figure(title, x_label, marks, 0, high)


def heat_map(title: str, x_label: str, rows: Sequence[Sequence[float]]) -> str:
    """Draws a table as shades. The first row is lowest, and rows and columns count from 1."""
    column_count = len(rows[0])
    size = f'width="{_PLOT_WIDTH / column_count:.1f}" height="{_PLOT_HEIGHT / len(rows):.1f}"'
    largest = max(map(max, rows))
    marks = []
    for i, row in enumerate(rows):
        for j, value in enumerate(row):
            box = f'x="{_x(j, column_count)}" y="{_y(i + 1, 0, len(rows))}" {size}'
            marks.append(f'<rect {box} opacity="{value / largest:.2f}"><title>{value:.3f}</title></rect>')
    marks += [_tick(_x(j + 0.5, column_count), j + 1) for j in range(column_count)]
    return _figure(title, x_label, marks, 0, len(rows))


def path(title: str, x_label: str, points: Sequence[tuple[int, int]], marked: Sequence[tuple[int, int]]) -> str:
    """Draws a line that rises to its last point, and a dot at each of the `marked` points."""
    width, height = points[-1]
    sampled = [*points[:: len(points) // _MOST_PATH_POINTS + 1], points[-1]]
    line = _polyline([(_x(x, width), _y(y, 0, height)) for x, y in sampled])
    dots = [f'<circle class="doubt" cx="{_x(x, width):.0f}" cy="{_y(y, 0, height):.0f}" r="3"/>' for x, y in marked]
    ticks = [_tick(_x(x, width), x) for x in (0, width // 2, width)]
    return _figure(title, x_label, [line, *dict.fromkeys(dots), *ticks], 0, height)

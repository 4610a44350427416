"""Figures for plotly.js, as plain dicts: plotly's own classes take longer to import than a short run to finish."""

import base64
import html
import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .records import Array
from .thinning import envelope, peaks, stretches

# Okabe and Ito's colours, which stay apart for colour-blind readers.
BLUE, ORANGE, GREEN, PINK, SKY, RED = "#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00"
INK, GREY = "#1f2933", "#8a949e"
_COLOURS = [BLUE, ORANGE, GREEN, PINK, SKY, RED, INK, GREY]
_DASHES = ["solid", "dash", "dot"]
STYLES = len(_COLOURS) * len(_DASHES)

_GAP = 22  # px between panels
_AXIS = {"gridcolor": "#e8ebee", "linecolor": "#c3c9cf", "showline": True, "zeroline": False, "exponentformat": "e"}
_AXIS["minorloglabels"] = "complete"
Options = dict[str, Any]


def style(index: int) -> Options:
    """The colour and dash of the index-th of several curves."""
    return {"colour": _COLOURS[index % len(_COLOURS)], "dash": _DASHES[index // len(_COLOURS) % len(_DASHES)]}


def plain(text: str, width: int = 1000) -> str:
    """Plotly reads tags and entities in every label."""
    return "<br>".join(html.escape(line, quote=False) for line in textwrap.wrap(text, width))


def with_unit(name: str, unit: str) -> str:
    return f"{name} ({unit})" if unit else name


def _packed(values: ArrayLike) -> Options:
    return {"dtype": "f8", "bdata": base64.b64encode(np.asarray(values, dtype="<f8").tobytes()).decode()}


def named_ticks(names: Sequence[str]) -> Options:
    """An axis on which position i is called names[i]."""
    ticks = {"tickvals": list(range(len(names))), "ticktext": [plain(name, 30) for name in names]}
    return ticks | {"range": [-0.6, len(names) - 0.4]}


def scale_for(values: ArrayLike, spread: float) -> Options:
    """A logarithmic axis, if the values are positive and the largest is `spread` times the smallest."""
    known = np.asarray(values, dtype=float)
    known = known[np.isfinite(known)]
    if not len(known) or known.min() <= 0 or known.max() < spread * known.min():
        return {}
    return {"type": "log", "dtick": "D2"} if known.max() < 300 * known.min() else {"type": "log", "dtick": 1}


class Figure:
    """Panels stacked over one x axis. Figures with a `clock`, the [start, end] of plant time, zoom together."""

    def __init__(self, x_title: str, *, clock: Sequence[float] | None = None, points: int = 4000, **x_axis: Any):
        self.points, self._clock = points, clock
        self._x_axis = _AXIS | {"title": {"text": plain(x_title), "standoff": 6}, "automargin": True} | x_axis
        self.traces: list[Options] = []
        self.layout: Options = {"shapes": [], "annotations": []}
        self._panels: list[tuple[int, Options]] = []
        self._named: set[str] = set()

    def panel(self, title: str, height: int = 150, **y_axis: Any) -> "Panel":
        title_options = {"text": plain(title, max(height // 7, 10)), "standoff": 8}
        self._panels.append((height, _AXIS | {"title": title_options, "automargin": not self._clock} | y_axis))
        return Panel(self, f"y{len(self._panels)}" if len(self._panels) > 1 else "y")

    def legend_entry(self, name: str) -> Options:
        """Curves of one name share an entry, and a click on it hides them all."""
        first = bool(name) and name not in self._named
        self._named.add(name)
        return {"name": plain(name), "legendgroup": plain(name), "showlegend": first}

    def shade(self, name: str, spans: Array, colour: str) -> None:
        """Across all panels. The outline keeps the shortest span visible."""
        if len(spans):
            path = "".join(f"M{a:.9f},0L{b:.9f},0L{b:.9f},1L{a:.9f},1Z" for a, b in spans)
            look = {"fillcolor": colour, "opacity": 0.16, "line": {"width": 1, "color": colour}, "layer": "below"}
            self.layout["shapes"].append(
                {"type": "path", "path": path, "xref": "x", "yref": "paper"} | look | self.legend_entry(name)
            )

    def mark(self, name: str, x: float) -> None:
        """A vertical line."""
        place = {"type": "line", "x0": x, "x1": x, "yref": "paper", "y0": 0, "y1": 1}
        self.layout["shapes"].append(place | {"line": {"color": RED, "dash": "dash"}} | self.legend_entry(name))

    def restrict(self, start: float, end: float) -> None:
        self._x_axis["range"] = [start, end]

    def as_dict(self) -> Options:
        total = sum(height + _GAP for height, _ in self._panels) - _GAP
        layout, top = dict(self.layout), total
        for number, (height, axis) in enumerate(self._panels, 1):
            layout[f"yaxis{number if number > 1 else ''}"] = axis | {"domain": [(top - height) / total, top / total]}
            top -= height + _GAP
        count = len(self._panels)
        layout["xaxis"] = self._x_axis | {"anchor": f"y{count if count > 1 else ''}"}
        if self._clock:
            layout["xaxis"]["range"] = list(self._clock)
        legend_rows = sum(len(name) + 9 for name in self._named if name) // 130
        layout |= {
            "height": total + 84 + 20 * legend_rows,
            "margin": {"l": 92 if self._clock else 64, "r": 16, "t": 36, "b": 48},
            "font": {"family": "system-ui, sans-serif", "size": 12, "color": INK},
            "legend": {"orientation": "h", "x": 0, "y": 1 + 6 / total, "yanchor": "bottom", "traceorder": "normal"},
            "showlegend": bool(self._named - {""}),
            "hoverlabel": {"namelength": -1},
            "barmode": "stack",
        }
        return {"data": self.traces, "layout": layout, "clock": self._clock}


class Panel:
    def __init__(self, figure: Figure, axis: str) -> None:
        self._figure, self._axis = figure, axis

    def _add(self, name: str, x: ArrayLike, y: ArrayLike, **options: Any) -> None:
        trace = {"type": "scatter", "x": _packed(x), "y": _packed(y), "yaxis": self._axis}
        self._figure.traces.append(trace | self._figure.legend_entry(name) | options)

    def _add_thinned(self, name: str, x: ArrayLike, y: ArrayLike, **options: Any) -> None:
        values = np.asarray(y, dtype=float)
        if np.isfinite(values).any():
            kept = peaks(values, self._figure.points)
            self._add(name, np.asarray(x)[kept], values[kept], **options)

    def line(
        self,
        name: str,
        x: ArrayLike,
        y: ArrayLike,
        colour: str,
        dash: str = "solid",
        *,
        width: float = 1.6,
        steps: bool = False,
    ) -> None:
        """With `steps`, each value holds until the next x."""
        line = {"color": colour, "dash": dash, "width": width, "shape": "hv" if steps else "linear"}
        self._add_thinned(name, x, y, mode="lines", line=line)

    def dots(self, name: str, x: ArrayLike, y: ArrayLike, colour: str, symbol: str = "circle", size: int = 7) -> None:
        marker = {"color": colour, "symbol": symbol, "size": size, "line": {"color": colour, "width": 1.2}}
        self._add_thinned(name, x, y, mode="markers", marker=marker, cliponaxis=False)

    def ranges(
        self, name: str, x: ArrayLike, spread: Array, colour: str, dash: str, *, joined: bool, notes: Sequence[str] = ()
    ) -> None:
        """`spread` has the columns least, mean and most. A point's note shows under the pointer."""
        low, mean, high = spread.T
        bars = {"array": _packed(high - mean), "arrayminus": _packed(mean - low), "thickness": 1, "width": 3}
        bars |= {"type": "data", "symmetric": False, "color": colour, "visible": bool((high > low).any())}
        symbol = {"solid": "circle", "dash": "diamond", "dot": "square"}[dash]
        look = {
            "line": {"color": colour, "dash": dash, "width": 1.6},
            "marker": {"size": 7, "symbol": symbol, "color": colour},
        }
        mode = "lines+markers" if joined else "markers"
        self._add(name, x, mean, mode=mode, error_y=bars, text=list(map(plain, notes)), **look)

    def band(self, name: str, t: Array, lower: Array, upper: Array, colour: str) -> None:
        t, lower, upper = envelope(t, lower, upper, self._figure.points // 2)
        x, y = [], []
        for a, b in stretches(np.isfinite(lower) & np.isfinite(upper)):
            x += [t[a:b], t[a:b][::-1], np.array([np.nan])]
            y += [upper[a:b], lower[a:b][::-1], np.array([np.nan])]
        if x:
            look = {"mode": "none", "fill": "toself", "fillcolor": colour, "opacity": 0.4, "hoverinfo": "skip"}
            self._add(name, np.concatenate(x), np.concatenate(y), **look)

    def bars(self, name: str, x: ArrayLike, y: ArrayLike, colour: str, **options: Any) -> None:
        self._add(name, x, y, type="bar", marker={"color": colour}, **options)

    def limits(self, name: str, span: Sequence[float], bounds: Sequence[float | None], values: Array) -> list[float]:
        """Returns the bounds drawn. One so far off that it would flatten `values` is written instead."""
        known, near, far = values[np.isfinite(values)], [], []
        for bound in (bound for bound in bounds if bound is not None):
            size = np.ptp(known) if len(known) else 0
            if size and max(bound - known.max(), known.min() - bound) > 5 * size:
                far.append(f"{bound:g}")
            else:
                near.append(bound)
                self.line(name, span, [bound, bound], RED, "dash", width=1.2)
        if far:
            place = {"xref": "paper", "x": 1, "yref": f"{self._axis} domain", "y": 1, "yanchor": "bottom"}
            look = {"showarrow": False, "font": {"color": RED, "size": 11}, "xanchor": "right", "borderpad": 0}
            self._figure.layout["annotations"].append(
                place | look | {"text": plain(f"{name} off the scale: {', '.join(far)}")}
            )
        return near

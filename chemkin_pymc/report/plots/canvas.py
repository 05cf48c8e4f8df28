"""The look that all plots share. Panels are placed by hand, as a layout engine would double the time to draw them."""

import io
import math
from collections.abc import Callable, Mapping
from functools import wraps
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FixedLocator, FuncFormatter, MaxNLocator, NullLocator

from chemkin_pymc.arrays import Floats
from chemkin_pymc.report.wording import number, with_unit
from chemkin_pymc.study import Study

INK, GREY = "#1f2933", "#7b8794"
BLUE, PALE_BLUE, ORANGE, GREEN, RED = "#23649a", "#cfe1f0", "#d2691e", "#2f855a", "#b42318"
PALETTE = (BLUE, ORANGE, GREEN, "#8e5ea2", "#b8960c", "#3aa6b9", "#c2527a", "#6b5b45")
WIDTH = 9.6
_STYLE: dict[Any, Any] = {
    "font.size": 9,
    "text.usetex": False,
    "text.parse_math": True,
    "text.color": INK,
    "figure.autolayout": False,
    "figure.constrained_layout.use": False,
    "figure.facecolor": "white",
    "axes.facecolor": "white",
    "axes.grid": False,
    "axes.edgecolor": GREY,
    "axes.linewidth": 0.7,
    "axes.labelcolor": INK,
    "axes.labelsize": 9,
    "axes.titlesize": 9,
    "axes.titlelocation": "left",
    "axes.titley": 1.0,
    "axes.titlepad": 8,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "lines.linewidth": 1.4,
    "legend.frameon": False,
    "hatch.linewidth": 0.5,
}


class Picture(Figure):
    """A figure that a notebook shows although pyplot does not know of it."""

    def _repr_png_(self) -> bytes:
        content = io.BytesIO()
        self.savefig(content, format="png", dpi=100)
        return content.getvalue()


def styled[**Arguments](plot: Callable[Arguments, Figure]) -> Callable[Arguments, Figure]:
    @wraps(plot)
    def within_style(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Figure:
        with mpl.rc_context(_STYLE):
            return plot(*arguments, **keywords)

    return within_style


def literal(text: object, longest: int = 60) -> str:
    """Users' text on one line, cut to fit, and never read as mathematics."""
    line = "".join(character if character.isprintable() else " " for character in str(text))
    return (line if len(line) <= longest else f"{line[: longest - 1]}…").replace("$", r"\$")


def new_figure(height: float, converged: bool, width: float = WIDTH) -> Figure:
    """The top 0.35 inch is for a legend, and for saying that the fit has not converged."""
    figure = Picture(figsize=(width, height))
    if not converged:
        # It must stay legible over a long legend.
        style: dict[str, Any] = {"color": RED, "weight": "bold", "backgroundcolor": "white", "zorder": 10}
        figure.text(1 - 0.1 / width, 1 - 0.12 / height, "NOT CONVERGED", ha="right", va="top", **style)
    return figure


def add_panel(figure: Figure, left: float, bottom: float, width: float, height: float) -> Axes:
    """In inches."""
    across, up = figure.get_size_inches()
    axes = figure.add_axes((left / across, bottom / up, width / across, height / up))
    axes.tick_params(color=GREY, labelcolor="#52606d", labelsize=8, length=2.5, width=0.7)
    for axis, most_ticks in ((axes.xaxis, 1.8 * width), (axes.yaxis, 3 * height)):
        axis.set_major_locator(MaxNLocator(min(max(round(most_ticks), 3), 8), steps=[1, 2, 2.5, 5, 10]))
        axis.set_major_formatter(FuncFormatter(_tick_label))
    return axes


def columns_for(count: int, most: int = 4) -> int:
    """As few rows as `most` allows, filled evenly."""
    return math.ceil(count / math.ceil(count / most))


def panels(
    count: int,
    converged: bool,
    columns: int | None = None,
    row_height: float = 2.2,
    margin: float = 0.7,
    whole_width: bool = False,
) -> tuple[Figure, list[Axes]]:
    columns = columns or columns_for(count)
    height = math.ceil(count / columns) * row_height + 0.35
    figure, step = new_figure(height, converged), (WIDTH - 0.2) / (columns if whole_width else max(columns, 2))
    tops = [height - 0.35 - index // columns * row_height for index in range(count)]
    return figure, [
        add_panel(figure, margin + index % columns * step, top - row_height + 0.48, step - margin, row_height - 0.78)
        for index, top in enumerate(tops)
    ]


def set_title(axes: Axes, text: str, extra: str = "") -> None:
    """`extra` is added only if there is room for all of it."""
    room = int(14 * (axes.get_position().width * axes.figure.bbox.width / axes.figure.dpi + 0.25))
    axes.set_title(literal(text + extra if len(text + extra) <= room else text, room))


def add_legend(figure: Figure, entries: Mapping[str, Artist]) -> None:
    width, height = figure.get_size_inches()
    labels = [literal(label, max(12, 130 // len(entries))) for label in entries]
    place: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (0.15 / width, 1 - 0.02 / height)}
    figure.legend(
        entries.values(), labels, ncols=len(labels), fontsize=8, columnspacing=1.3, handletextpad=0.5, **place
    )


def swatch(color: Any, marker: str = "", **style: Any) -> Line2D:
    style = {"linestyle": "none" if marker else "-", "ms": 4} | style
    return Line2D([], [], color=color, marker=marker, **style)


def colours(count: int) -> list[Any]:
    return list(PALETTE[:count] if count <= len(PALETTE) else mpl.colormaps["viridis"](np.linspace(0, 0.9, count)))


def _tick_label(value: float, _: int | None = None) -> str:
    return number(value, 8).replace("-", "\N{MINUS SIGN}")


def _log_ticks(low: float, high: float, most: int) -> list[float]:
    exponents = range(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
    if high < 4 * low:
        return [
            tick for tick in MaxNLocator(most - 1, steps=[1, 2, 5, 10]).tick_values(low, high) if low <= tick <= high
        ]
    for steps in ((1, 2, 5), (1, 3), (1,)):
        ticks = [tick for power in exponents for step in steps if low <= (tick := float(f"{step}e{power}")) <= high]
        if len(ticks) <= most:
            break
    return ticks[:: math.ceil(len(ticks) / most)]


def _set_ticks(axis: Axis, ticks: list[float]) -> None:
    axis.set_major_locator(FixedLocator(ticks))
    axis.set_minor_locator(NullLocator())
    axis.set_major_formatter(FuncFormatter(_tick_label))


def set_span(axes: Axes, which: str, low: float, high: float, log: bool = False, most_ticks: int = 4) -> None:
    """The ends and the scale of the "x" or "y" axis."""
    if not high > low:
        low, high = low - (room := 0.1 * abs(low) or 1.0), low + room
    if log:
        axes.set(**{f"{which}scale": "log"})
        _set_ticks(getattr(axes, f"{which}axis"), _log_ticks(low, high, most_ticks))
    axes.set(**{f"{which}lim": (low, high)})


def padded(values: Floats, log: bool = False, share: float = 0.06) -> tuple[float, float]:
    scaled = np.log(values) if log else values
    ends = np.array([scaled.min(), scaled.max()]) + share * np.ptp(scaled) * np.array([-1, 1])
    low, high = np.exp(ends) if log else ends
    return float(low), float(high)


class TimeAxis:
    """Logarithmic if the samples crowd towards the start, with a linear stretch for time 0 if that was sampled."""

    def __init__(self, study: Study, rows: Any = slice(None)) -> None:
        times = np.unique(study.observations.time[rows])
        self._label, self._last = with_unit(study, "time"), float(times[-1]) or 1.0
        later = times[times > 0]
        self._log = len(later) > 2 and np.median(later) < 0.15 * self._last and later[0] < 0.01 * self._last
        self._first, self._has_zero = float(later[0]) if self._log else 0.0, times[0] == 0

    def grid(self, count: int) -> Floats:
        if not self._log:
            return self._last * np.linspace(0, 1, count) ** 1.5
        return np.append(
            [0.0] * int(self._has_zero), np.geomspace(self._first, self._last, count - int(self._has_zero))
        )

    def apply(self, axes: Axes, labelled: bool = True) -> None:
        if not self._log:
            set_span(axes, "x", -0.03 * self._last, 1.03 * self._last)
        elif self._has_zero:
            axes.set_xscale("symlog", linthresh=self._first, linscale=0.4)
            axes.set_xlim(-0.25 * self._first, 1.3 * self._last)
            _set_ticks(axes.xaxis, [0.0, *_log_ticks(self._first, self._last, 4)])
        else:
            set_span(axes, "x", self._first / 1.3, 1.3 * self._last, log=True)
        if labelled:
            axes.set_xlabel(literal(self._label))

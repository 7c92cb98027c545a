"""The report's figures, from a log's thinned series."""

import io
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from vtol_obsctl.geometry import Array

Series = Mapping[str, Array]
Events = Sequence[tuple[float, str, str]]

BLUE, ORANGE, GREEN, INK, GREY = "#0072b2", "#d55e00", "#009e73", "#1f2933", "#9aa5b1"
_WIDTH = 9.6  # inches
_ERROR_LABELS = {
    "tracking_error": "tracking\nm",
    "position_error": "position\nm",
    "attitude_error": "attitude\ndegrees",
    "velocity_error": "velocity\nm/s",
    "rate_error": "body rate\nrad/s",
}


def png(figure: Figure, dpi: int = 130) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=dpi, metadata={"Software": None})
    return buffer.getvalue()


def figures(
    series: Series, events: Events, scored: tuple[float, float] | None
) -> Iterator[tuple[str, str, Figure]]:
    """A heading, a caption and a figure for each thing that the log knows."""
    if "t" not in series:
        return
    yield "Path", "In the map's frame. The dot marks the start.", path_figure(series)
    timeline = _Timeline(series["t"], events, scored)
    shading = " The shaded part is scored." if timeline.shaded else ""

    figure, axes = timeline.stack([f"{axis}, m" for axis in "xyz"])
    for index, ax in enumerate(axes):
        for name, style in _paths(series):
            ax.plot(timeline.t, series[name][:, index], label=name, **style)
    yield "Position", "Against time." + shading, _with_legend(figure, axes[0])

    if errors := [name for name in _ERROR_LABELS if name in series]:
        figure, axes = timeline.stack([_ERROR_LABELS[name] for name in errors])
        for name, ax in zip(errors, axes):
            ax.plot(timeline.t, series[name], color=ORANGE if name == "tracking_error" else BLUE, lw=0.9)
            _scale_error(ax, series[name])
        flown = "true" if "truth" in series else "estimated"
        captions = [f"Tracking is the {flown} position's distance from the reference."] * (
            "reference" in series
        )
        captions += ["Blue curves are the estimate's distance from the truth."] * ("truth" in series)
        yield "Errors", " ".join(captions) + shading, figure

    figure, axes = timeline.stack([f"{axis}\nrad/s" for axis in ("roll", "pitch", "yaw")])
    real, label = ("gyro", "gyro") if "gyro" in series else ("true_rate", "truth")
    for index, ax in enumerate(axes):
        if real in series:
            ax.plot(timeline.t, series[real][:, index], color=GREY, lw=1.6, label=label)
        ax.plot(timeline.t, series["rate"][:, index], color=BLUE, lw=0.8, label="estimate")
    caption = f"The estimate over the {label}." if real in series else "The estimate."
    yield "Body rate", caption, _with_legend(figure, axes[0])

    if "wrench" in series:
        figure, (upper, lower) = timeline.stack(["thrust\nN", "torque\nN m"], height=1.7)
        upper.plot(timeline.t, series["wrench"][:, 0], color=INK, lw=0.8)
        for index, (name, colour) in enumerate((("roll", ORANGE), ("pitch", GREEN), ("yaw", BLUE)), 1):
            lower.plot(timeline.t, series["wrench"][:, index], color=colour, lw=0.7, label=name)
        yield "Thrust and torque", "As commanded, in the body frame.", _with_legend(figure, lower)


def path_figure(series: Series) -> Figure:
    """The path in three dimensions, and from above."""
    figure = Figure((_WIDTH, 4.0))
    space = figure.add_axes((0.0, 0.03, 0.55, 0.97), projection="3d", elev=24, azim=-58)
    plan = figure.add_axes((0.655, 0.14, 0.335, 0.72))
    points = np.vstack([series[name] for name, _ in _paths(series)])
    low, high = np.nanmin(points, axis=0), np.nanmax(points, axis=0)
    size = np.maximum(high - low, max(0.4 * float((high - low).max()), 0.1)) * 1.05
    low, high = 0.5 * (low + high - size), 0.5 * (low + high + size)
    flown = series.get("truth", series["estimate"])
    space.plot(flown[:, 0], flown[:, 1], low[2], color="#d9dee4", lw=1.0)  # its shadow
    for name, style in _paths(series):
        space.plot(*series[name].T, **style)
        plan.plot(*series[name].T[:2], label=name, **style)
    space.plot(*series["estimate"][:1].T, "o", color=INK, ms=4)
    plan.plot(*series["estimate"][0, :2], "o", color=INK, ms=4)
    for index, axis in enumerate("xyz"):
        space.set(**{f"{axis}lim": (low[index], high[index])})
        part = getattr(space, f"{axis}axis")
        part.set_label_text(f"{axis}, m", fontsize=9)
        part.set_pane_color((0.97, 0.98, 0.99, 1.0))
    space.set_box_aspect(size)
    space.locator_params(nbins=4)
    space.tick_params(labelsize=8, pad=0)
    plan.set_aspect("equal", "datalim")
    plan.set_xlabel("x, m", fontsize=9)
    plan.set_ylabel("y, m", fontsize=9)
    _tidy(plan)
    plan.legend(loc="lower center", bbox_to_anchor=(0.5, 1.02), ncols=3, frameon=False, fontsize=9)
    return figure


class _Timeline:
    """Stacks of plots over the same time, counted from the first row if the clock is a calendar's."""

    def __init__(self, times: Array, events: Events, scored: tuple[float, float] | None) -> None:
        self._origin = float(times[0]) if abs(times[0]) > 1000.0 else 0.0
        self.t = times - self._origin
        self._changes = [t - self._origin for t, _, _ in events if times[0] < t < times[-1]]
        partial = scored and (scored[0] > times[0] or scored[1] < times[-1])
        self.shaded = (scored[0] - self._origin, scored[1] - self._origin) if scored and partial else None

    def stack(self, labels: Sequence[str], height: float = 1.2) -> tuple[Figure, list[Axes]]:
        total = 0.8 + height * len(labels)
        figure = Figure((_WIDTH, total))
        figure.subplots_adjust(0.115, 0.5 / total, 0.99, 1.0 - 0.3 / total, hspace=0.14)
        axes = list(figure.subplots(len(labels), sharex=True, squeeze=False)[:, 0])
        for ax, label in zip(axes, labels):
            ax.set_ylabel(label, fontsize=9)
            ax.margins(x=0.0)
            _tidy(ax)
            if self.shaded:
                ax.axvspan(*self.shaded, color="#eef4fa", lw=0, zorder=0)
            for t in self._changes:
                ax.axvline(t, color=GREY, lw=0.6, ls=":")
        figure.align_ylabels(axes)
        axes[-1].set_xlabel(f"s after {self._origin:.3f}" if self._origin else "time, s", fontsize=9)
        return figure, axes


def _paths(series: Series) -> list[tuple[str, dict]]:
    styles = {
        "truth": {"color": ORANGE, "lw": 2.0, "alpha": 0.75},
        "estimate": {"color": BLUE, "lw": 0.9},
        "reference": {"color": INK, "lw": 0.8, "ls": (0, (4, 3))},
    }
    return [(name, style) for name, style in styles.items() if name in series]


def _scale_error(ax: Axes, error: Array) -> None:
    """Logarithmic where a large initial error would hide the rest."""
    typical, largest = float(np.nanmedian(error)), float(np.nanmax(error))
    if largest > 30.0 * typical > 0.0 and np.nanargmax(error) < 0.2 * len(error):
        ax.set_yscale("log")
        ax.set_ylim(max(0.1 * typical, 1e-6 * largest), 2.0 * largest)
        ax.minorticks_off()
    else:
        ax.set_ylim(bottom=0.0)


def _tidy(ax: Axes) -> None:
    ax.spines[["top", "right"]].set_visible(False)
    ax.spines[["left", "bottom"]].set_color(GREY)
    ax.tick_params(labelsize=8, color=GREY)
    ax.grid(color="#e4e7eb", lw=0.6)


def _with_legend(figure: Figure, ax: Axes) -> Figure:
    figure.legend(
        *ax.get_legend_handles_labels(),
        loc="upper right",
        ncols=3,
        frameon=False,
        fontsize=9,
        borderaxespad=0.0,
    )
    return figure

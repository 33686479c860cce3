"""The look that all plots share. Nothing here changes matplotlib's global settings."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis
    from matplotlib.figure import Figure

# Told apart in grey, and by readers with the common kinds of colour blindness.
COLOURS = ("#1f4e79", "#d9822b", "#2a9d8f", "#b23a48", "#7a5ea8", "#56a7d8", "#8c7a3b", "#5b6673")
GREY = "#8a939e"


def axes(ax: "Axes | None", *, xlabel: str = "", ylabel: str = "", title: str = "") -> "Axes":
    """`ax`, or new axes, in the shared style and with these labels."""
    if ax is None:
        from matplotlib import pyplot

        _, ax = pyplot.subplots(figsize=(7.0, 4.4), layout="constrained")
    if not ax.has_data():
        ax.set_prop_cycle(color=COLOURS)
    ax.spines[["top", "right"]].set_visible(False)
    ax.spines[["left", "bottom"]].set_color(GREY)
    ax.tick_params(which="both", color=GREY)
    ax.grid(color="#e6e9ed", linewidth=0.8)
    ax.set_axisbelow(True)
    ax.set_xlabel(plain(xlabel))
    ax.set_ylabel(plain(ylabel))
    if title:
        ax.set_title(plain(title), loc="left")
    return ax


def plain(text: object) -> str:
    """A user's text as a label: matplotlib would take $…$ for a formula, and hide a leading underscore."""
    label = str(text).replace(r"\$", "$").replace("$", r"\$")
    return " " + label if label.startswith("_") else label


def thousands(axis: "Axis") -> None:
    """Write an axis's amounts as 12,500, or as 2.5m and 1.2bn once they run into millions."""
    from matplotlib.ticker import FuncFormatter

    def label(value: float, _position: int) -> str:
        reach = abs(value) if axis.get_scale() == "log" else max(map(abs, axis.get_view_interval()))
        unit, suffix = (1e9, "bn") if reach >= 1e9 else (1e6, "m") if reach >= 1e6 else (1.0, "")
        if abs(value) <= 1e-12 * reach:
            return "0"
        return f"{value / unit:,.10g}{suffix}".replace("-", "−")

    axis.set_major_formatter(FuncFormatter(label))


@contextmanager
def report_axes(*, wide: bool) -> Iterator[tuple["Figure", "Axes"]]:
    """A figure for a report, made without pyplot and so without a display."""
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    with rc_context(
        {"font.size": 9, "legend.frameon": False, "svg.hashsalt": "deplife", "text.usetex": False}
    ):
        figure = Figure(figsize=(11.0, 3.8) if wide else (5.4, 3.6), layout="constrained")
        yield figure, figure.add_subplot()

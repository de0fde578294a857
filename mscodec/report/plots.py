"""Draws plots as PNG bytes. It avoids pyplot, so it needs no screen and changes no global state."""

import io
from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure

from mscodec.support import Array

Curves = Mapping[str, Sequence[tuple[float, float]]]
_MARKERS = "osD^vP*X"


def curves(
    panels: Mapping[str, Curves], x_label: str, y_label: str, levels: Mapping[str, float] | None = None
) -> bytes:
    """Draws a panel of curves for each title.

    If `levels` has a value for a title, that panel gets a dashed line there, labelled "uncompressed".
    """
    figure = Figure((4.6 * len(panels) + 1, 4), layout="constrained")
    for axes, (title, lines) in zip(
        figure.subplots(1, len(panels), squeeze=False)[0], panels.items(), strict=True
    ):
        for index, (label, points) in enumerate(lines.items()):
            x, y = np.array(points, float).reshape(-1, 2).T
            axes.plot(x, y, marker=_MARKERS[index % len(_MARKERS)], markersize=4, linewidth=1.2, label=label)
        if levels and title in levels:
            axes.axhline(levels[title], color="0.3", linestyle="--", linewidth=1, label="uncompressed")
        axes.set(title=title, xlabel=x_label, ylabel=y_label)
        axes.grid(alpha=0.3)
        axes.legend(fontsize=8)
    return _png(figure)


def bars(values: Mapping[str, float], title: str, label: str) -> bytes:
    figure = Figure((6.5, 1.2 + 0.4 * len(values)), layout="constrained")
    axes = figure.subplots()
    axes.bar_label(axes.barh(list(values), list(values.values())), fmt="%.4g", padding=3)
    axes.set(title=title, xlabel=label)
    axes.margins(x=0.12)
    axes.invert_yaxis()
    return _png(figure)


def matrices(panels: Mapping[str, Array], label: str) -> bytes:
    """Draws the matrices side by side, on one colour scale."""
    figure = Figure((3.4 * len(panels) + 1, 3.6), layout="constrained")
    low, high = min(m.min() for m in panels.values()), max(m.max() for m in panels.values())
    row = figure.subplots(1, len(panels), squeeze=False)[0]
    for axes, (title, matrix) in zip(row, panels.items(), strict=True):
        drawn = axes.imshow(matrix, vmin=low, vmax=high)
        axes.set(
            title=title, xlabel="plane", xticks=range(0, len(matrix), 3), yticks=range(0, len(matrix), 3)
        )
    figure.colorbar(drawn, ax=row, label=label, shrink=0.85)
    return _png(figure)


def pictures(panels: Mapping[str, Array], columns: int | None = None) -> bytes:
    columns = columns or len(panels)
    rows, (height, width) = -(-len(panels) // columns), next(iter(panels.values())).shape[:2]
    figure = Figure((3.2 * columns, rows * (3.2 * min(height / width, 2) + 0.5)), layout="constrained")
    for index, (title, picture) in enumerate(panels.items()):
        axes = figure.add_subplot(rows, columns, index + 1)
        axes.imshow(picture, cmap="gray", interpolation="nearest")
        axes.set_title(title, fontsize=10)
        axes.set_axis_off()
    return _png(figure)


def _png(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=100, metadata={"Software": None})
    return buffer.getvalue()

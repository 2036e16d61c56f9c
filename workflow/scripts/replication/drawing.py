"""What the figures share."""

from io import BytesIO
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from PIL import Image

from msfem.files import atomic
from msfem.paper.online.quadtree import Quadtree
from msfem.problem.geometry import Box

OUTCOMES = {
    "met": "tolerance met",
    "indicated": "met by the indicator",
    "cap": "stopped at its cap",
    "exhausted": "nothing to refine",
}
_DRAWN_DEPTH = 3  # the outlines of smaller leaves would hide their colour


def save(figure: Figure, path: str | Path) -> None:
    """Write the figure as a PNG of 256 colours, a third of the size of a full one."""
    full = BytesIO()
    figure.savefig(full, format="png", dpi=100)
    image = Image.open(full).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE, kmeans=1)
    with atomic(path) as stream:
        image.save(stream, format="png")


def draw_leaves(axes: Axes, domain: Box, tree: Quadtree) -> None:
    """Outline the coarse cells, but for the smallest."""
    drawn = tree.depths <= _DRAWN_DEPTH
    square = np.array([[0, 0], [1, 0], [1, 1], [0, 1], [0, 0]])
    corners = (tree.places[drawn, None] + square) * tree.sizes[drawn, None, None] / tree.shape
    outlines = corners * [domain.length(0), domain.length(1)] + [domain.x0, domain.y0]
    axes.add_collection(LineCollection(list(outlines), colors="0.35", linewidths=0.25))


def draw_box(axes: Axes, box: Box, colour: str = "red", width: float = 1.6) -> None:
    size = box.length(0), box.length(1)
    axes.add_patch(Rectangle((box.x0, box.y0), *size, fill=False, color=colour, lw=width))

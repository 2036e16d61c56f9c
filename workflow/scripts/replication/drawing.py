"""What the figures share."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from PIL import Image

from msfem.arrays import Array
from msfem.files import atomic
from msfem.paper.online.quadtree import Quadtree
from msfem.problem.geometry import Box

OUTCOMES = {
    "met": "tolerance met",
    "indicated": "met by the indicator",
    "cap": "stopped at its cap",
    "exhausted": "nothing to refine",
}
_RGB = 2**24 - 1
_DRAWN_DEPTH = 3  # the outlines of smaller leaves would hide their colour


def save(figure: Figure, path: str | Path) -> None:
    """Write the figure as a PNG of 256 colours, a third of the size of a full one."""
    figure.set_dpi(100)
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    pixels = np.asarray(canvas.buffer_rgba()).view("<u4")[..., 0] & _RGB
    colours, counts = np.unique(pixels, return_counts=True)
    palette, nearest = _palette(colours.view(np.uint8).reshape(-1, 4)[:, :3], counts)
    entries = np.zeros(_RGB + 1, np.uint8)
    entries[colours] = nearest
    image = Image.fromarray(entries[pixels])
    image.putpalette(palette.tobytes())
    with atomic(path) as stream:
        image.save(stream, format="png")


def _palette(colours: Array, counts: Array) -> tuple[Array, Array]:
    """256 of some distinct colours, and the place among them of the nearest to each colour.

    Each next one is the colour that is served worst, with a weight for its count of pixels.
    """
    channels, weights = colours.T.astype(np.int32), np.sqrt(counts)
    squares = np.full(len(colours), 3 * 256**2)
    chosen, nearest = [], np.zeros(len(colours), np.uint8)
    for place in range(256):
        chosen.append(np.argmax(weights * squares))
        to_new = ((channels - channels[:, chosen[-1:]]) ** 2).sum(axis=0)
        nearest[to_new < squares] = place
        squares = np.minimum(squares, to_new)
    return colours[chosen], nearest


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

"""Seeded media for the manual: images of labels, with their first row on top."""

from pathlib import Path

import numpy as np
import tifffile
from PIL import Image
from scipy import ndimage

from msfem.arrays import Array
from msfem.files import atomic

GRAIN, PORE = 0, 255
BEDROCK, CLAY, SAND, GRAVEL, RIVER, LAKE = 0, 50, 100, 150, 200, 250


def _noise(seed: int, shape: tuple[int, ...], length: float | tuple[float, ...]) -> Array:
    """Periodic Gaussian noise that is smooth over `length` cells."""
    white = np.random.default_rng(seed).normal(size=shape)
    return ndimage.gaussian_filter(white, length, mode="wrap")


def _porous(noise: Array, porosity: float) -> Array:
    return np.where(noise < np.quantile(noise, porosity), PORE, GRAIN).astype(np.uint8)


def rock(seed: int, cells: int) -> Array:
    """An image of pores and grains. In a plane, pores join up only if they fill over half of it."""
    return _porous(_noise(seed, (2 * cells // 3, cells), 2.5), 0.65)


def scan(seed: int, cells: int) -> Array:
    """A cube of pores and grains."""
    return _porous(_noise(seed, 3 * (cells,), 2), 0.35)


def valley(seed: int, cells: int) -> Array:
    """Lenses of clay and gravel in sand, between bedrock, with a river that runs to a lake."""
    shape = cells // 2, cells
    lenses = _noise(seed, shape, (cells / 60, cells / 25))
    shore = _noise(seed + 1, shape, cells / 20)
    y, x = np.meshgrid(np.linspace(1, -1, shape[0]), np.linspace(0, 4, shape[1]), indexing="ij")
    shore *= 0.05 / shore.std()
    labels = np.array([CLAY, SAND, GRAVEL])[np.digitize(lenses, np.quantile(lenses, [0.2, 0.75]))]
    labels[abs(y - 0.3 - 0.2 * np.sin(4 * x)) < 0.07] = RIVER
    labels[np.hypot(x - 4, y - 0.1) + shore < 0.5] = LAKE
    labels[abs(y) + shore > 0.75 + 0.12 * np.sin(1.5 * x - 1)] = BEDROCK
    return labels.astype(np.uint8)


def write(path: str | Path, labels: Array) -> None:
    """Write the labels as a PNG, or as a TIFF stack for a volume."""
    with atomic(path) as stream:
        if labels.ndim == 2:
            Image.fromarray(labels).save(stream, format="png")
        else:
            tifffile.imwrite(stream, labels, photometric="minisblack", compression="zlib")

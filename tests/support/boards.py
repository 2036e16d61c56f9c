"""A checkerboard that is drawn out into a volume."""

import numpy as np
import yaml

BOARD = np.where(np.add.outer(range(4), range(4)) % 2, 4.0, 1.0)
"""It conducts 2 along either side."""


def drawn_out_board(folder, length, cells, tolerance):
    """A checkerboard in y and z, drawn out along x, with so many cells to a square."""
    section = np.kron(BOARD, np.ones((cells, cells)))
    np.save(folder / "rod.npy", np.repeat(section[..., None], length, axis=2))
    closed = {side: {"neumann": 0} for side in ("xmin", "xmax", "zmin", "zmax")}
    keys = {
        "domain": [0, length / len(section), 0, 1, 0, 1],
        "coefficient": {"file": "rod.npy"},
        "boundary": closed | {"ymax": {"dirichlet": 1}},
        "goals": {"q": {"kind": "flux", "direction": "y"}},
        "tolerance": tolerance,
    }
    (path := folder / "rod.yaml").write_text(yaml.safe_dump(keys))
    return path

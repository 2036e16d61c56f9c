"""The manual's samples and pictures, and what is legible in the command's own."""

import numpy as np
import pytest
import tifffile
import yaml
from matplotlib.backends.backend_agg import FigureCanvasAgg
from PIL import Image
from truths import ROOT

from msfem import certify, plot, read_problem
from msfem.output.problem_figure import problem_figure
from replication import samples
from replication.gallery import PICTURES

SETTINGS = yaml.safe_load((ROOT / "config/config.yaml").read_text())["gallery"]
SAMPLES, EXAMPLES = ROOT / "results/samples", ROOT / "src/msfem/cli/examples"


def test_committed_samples_are_those_of_their_seed():
    for name in ("rock.png", "scan.tif", "valley.png"):
        file = SAMPLES / name
        committed = tifffile.imread(file) if file.suffix == ".tif" else Image.open(file)
        made = getattr(samples, file.stem)(SETTINGS["seed"], SETTINGS["cells"][file.stem])
        assert np.array_equal(committed, made), name
    assert (SAMPLES / "valley.yaml").read_text() == (
        ROOT / "config/gallery/valley.yaml"
    ).read_text()


@pytest.mark.parametrize("name", ["rock", "scan", "periodic", "aquifer", "unit-cell"])
def test_picture_states_intervals_that_hold_the_computed_ones(name, tmp_path):
    samples.write(tmp_path / "rock.png", samples.rock(0, 30))
    samples.write(tmp_path / "scan.tif", samples.scan(0, 10))
    coarser = (ROOT / "config/gallery/periodic.yaml").read_text().replace("0.004", "0.25")
    (tmp_path / "periodic.yaml").write_text(coarser)
    (file,) = (*tmp_path.glob(f"{name}.*"), *EXAMPLES.glob(f"{name}.*"))
    result, figure = PICTURES[name](file, 0.1)
    assert result.converged
    for goal, interval in result.goals.items():
        ends = figure.get_suptitle().split(f"{goal} ∈ ")[1].split("]")[0]
        lower, upper = map(float, ends.strip("[").split(","))
        assert lower <= interval.lower < interval.upper <= upper


def test_long_names_leave_the_curves_and_the_intervals_in_sight(problem_from):
    goals = {f"{k} {100 * 'w'}": {"kind": "mean"} for k in range(3)}
    figure = plot(certify(problem_from(source=1, goals=goals)))
    FigureCanvasAgg(figure).draw()
    (axes,) = (axes for axes in figure.axes if axes.get_legend())
    box = axes.get_legend().get_window_extent()
    assert not box.overlaps(axes.bbox)
    assert all(figure.bbox.contains(*corner) for corner in box.get_points())
    assert all(text.get_text().endswith("]") for text in axes.get_legend().get_texts())


def test_leakage_stands_out_from_the_medium():
    figure = problem_figure(read_problem(EXAMPLES / "aquifer.yaml"))
    (canvas := FigureCanvasAgg(figure)).draw()
    pixels = np.asarray(canvas.buffer_rgba())[::-1, :, :3].astype(int)
    places = figure.axes[0].transData.transform([(500, 500), (250, 500)]).astype(int)
    river, land = (pixels[row, column] for column, row in places)
    assert np.linalg.norm(river - land) > 100

"""Arrays of any library give the right answer or a word, never a wrong answer in silence.

The medium is a(x) b(y) c(z), so each effective value is one harmonic mean times two arithmetic.
"""

import multiprocessing
import pickle

import numpy as np
import pandas as pd
import pytest
from PIL import Image

import msfem
from msfem.api.sample import Sample
from msfem.cli import main

xr = pytest.importorskip("xarray")
da = pytest.importorskip("dask.array")

A, B = np.array([1, 4, 4, 1, 4.0]), np.array([1, 1, 2, 1, 1, 2.0])
C = np.array([9, 1, 9, 9, 9, 9, 1.0])
K = np.einsum("k,j,i->kji", C, B, A)
DZ = np.array([1, 5, 2, 2, 1, 3, 8.0])
MASKED = np.ma.masked_array(K, np.indices(K.shape)[1] == 2)
GREY = np.zeros((12, 16), "u1")
GREY[3:6] = 255
MEAN = {"source": 1, "goals": {"m": {"kind": "mean"}}}


def exact(b=B, dz=None):
    means = [A.mean(), b.mean(), np.average(C, weights=dz)]
    with np.errstate(divide="ignore"):
        harmonic = [1 / np.mean(1 / A), 1 / np.mean(1 / b), 1 / np.average(1 / C, weights=dz)]
    return {n: np.prod(means) * h / m for n, h, m in zip("xyz", harmonic, means, strict=True)}


def assert_upscales_to(values, medium, **options):
    goals = msfem.upscale(medium, jobs=1, **options).goals
    assert goals.keys() == values.keys()
    for name, value in values.items():
        assert goals[name].lower <= value * (1 + 1e-9) and value * (1 - 1e-9) <= goals[name].upper


def cells(medium, cell_size=None, **options):
    return Sample.read(medium, cell_size, None, options).cells


def in_a_problem(field):
    """Return the values along each axis that `make_problem` finds in a field, as [z, y, x]."""
    medium = msfem.make_problem(domain=[0, 1] * 3, coefficient=field, **MEAN).medium
    centres = np.ix_(*((np.arange(n) + 0.5) / n for n in K.shape[::-1]))
    return [
        table.values[tuple(table.jumps(a).searchsorted(c) for a, c in enumerate(centres))].T
        for table in medium.diagonal
    ]


class Wrapped:
    def __array__(self, dtype=None, copy=None):
        return K


def points():
    z, y, x = (index.ravel() + 0.5 for index in np.indices(K.shape))
    return pd.DataFrame({"x": x, "y": y, "z": z, "k": K.ravel()})


SPELLINGS = {
    "names": lambda: xr.DataArray(K.T, dims=("x", "y", "z")),
    "no names": lambda: xr.DataArray(K),
    "one time": lambda: xr.DataArray(K.transpose(1, 0, 2)[None], dims=("time", "Y", "Z", "X")),
    "depth": lambda: xr.DataArray(K[::-1], {"depth": np.arange(7)}, ("depth", "y", "x")),
    "falling": lambda: xr.DataArray(K[..., ::-1], {"x": -np.arange(5)}, ("z", "y", "x")),
    "dataset": lambda: xr.Dataset({"k": (("x", "y", "z"), K.T)}).chunk(3),
    "dask": lambda: da.from_array(K, 4),
    "points": lambda: points().sample(frac=1, random_state=0),
    "series": lambda: points().set_index(["z", "y", "x"])["k"],
    "layers": lambda: list(K),
    "named layers": lambda: [xr.DataArray(layer.T, dims=("x", "y")) for layer in K],
    "pictures": lambda: [Image.fromarray(layer[::-1].astype("u1")) for layer in K],
    "lists": K.tolist,
    "__array__": Wrapped,
}


@pytest.mark.parametrize("name", SPELLINGS)
def test_upscale_and_make_problem_read_an_array_alike(name):
    assert np.array_equal(cells(SPELLINGS[name]()).values[0].T, K)
    assert np.array_equal(in_a_problem(SPELLINGS[name]())[0], K)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["names", "points"])
def test_named_axes_give_the_exact_values(name):
    assert_upscales_to(exact(), SPELLINGS[name]())


def test_coordinates_give_the_sizes_in_one_unit():
    array = xr.DataArray(
        K, [("z", 2.0 * np.arange(7)), ("y", 0.1 * np.arange(6)), ("x", A.cumsum())]
    )
    with pytest.raises(msfem.ProblemError, match=r"do not step evenly.*cell_size"):
        cells(array)
    with pytest.raises(msfem.ProblemError, match="differ in size"):
        in_a_problem(array)
    array["x"] = ("x", (5e5 + 25 * np.arange(5)).astype("f4"), {"units": "m"})
    array["z"].attrs["units"] = "ft"
    assert [widths[0] for widths in cells(array).widths] == [25, 0.1, 0.6096]
    with pytest.raises(msfem.ProblemError, match="no size along z"):
        cells(array.drop_vars("z"))
    with pytest.raises(msfem.ProblemError, match="degrees"):
        cells(array.rename(x="lon", y="lat").assign_coords(lon=np.arange(5)))


def test_bounds_give_each_layer_its_thickness():
    edges = np.append(0, DZ[::-1].cumsum())
    coordinates = {"x": np.arange(5.0), "y": np.arange(6.0)}
    coordinates["h"] = ("h", edges[1:] - DZ[::-1] / 2, {"bounds": "ends", "positive": "down"})
    arrays = {"k": (("h", "y", "x"), K[::-1]), "ends": (("h", "n"), np.c_[edges[:-1], edges[1:]])}
    read = cells(xr.Dataset(arrays, coordinates))
    assert np.array_equal(read.values[0].T, K) and np.array_equal(read.widths[2], DZ)


@pytest.mark.parametrize(
    "masked",
    [
        lambda: MASKED,
        lambda: list(MASKED),
        lambda: [list(layer) for layer in MASKED],
        lambda: da.from_array(MASKED, 4, asarray=False),
        lambda: xr.DataArray(MASKED),
    ],
)
def test_mask_is_honoured(masked):
    assert np.array_equal(cells(masked(), replace=0).values[0].T, MASKED.filled(0))
    assert np.array_equal(in_a_problem({"file": masked(), "replace": 0})[0], MASKED.filled(0))
    with pytest.raises(msfem.ProblemError, match=r"i = 1, j = 3, k = 1 has no value.*replace"):
        cells(masked())


def test_dask_computes_only_the_chunks_of_a_slice():
    def first_alone(block, block_id=None):
        assert block_id[0] == 0
        return block

    array = da.from_array(K, (1, 6, 5)).map_blocks(first_alone, meta=K)
    assert np.array_equal(cells(array, slice={"k": 1}).values[0].T, K[0])


def test_picture_with_alpha_is_a_plane():
    picture = Image.fromarray(GREY).convert("RGBA")
    assert_upscales_to({"x": 0.25, "y": 0}, picture, phases={0: 0, 255: 1})
    colours = np.dstack([GREY, GREY, 0 * GREY])
    assert np.array_equal(cells(colours, phases={0: 0, 0xFFFF00: 1}).values[0].T, GREY / 255)


@pytest.mark.parametrize(
    ("medium", "told"),
    [
        (np.dstack([GREY] * 3) > 0, "a volume 3 cells wide"),
        (np.dstack([GREY] * 2)[None], "a volume 2 cells wide"),
        (xr.DataArray(K, dims=("a", "b", "e")), "do not all name an axis"),
        (xr.DataArray(K[:, 0], dims=("z", "x")), "called x and y here"),
        (pd.DataFrame(K[0], columns=list("abcde")), "labels are not used"),
        (xr.DataArray(K[0], {"y": np.arange(6), "x": np.round(np.arange(5) / 3, 3)}), "evened out"),
        ({"kx": K, "ky": K, "kz": K, "kxy": K}, "only the diagonal"),
    ],
)
def test_what_could_mean_two_things_gets_a_notice(caplog, medium, told):
    cells(medium)
    assert told in caplog.text


@pytest.mark.parametrize(
    ("medium", "options", "cause"),
    [
        ([K[0], K[1, :-1]], {}, "layer 2: it has 5 x 5 x 1 cells, but a layer has 5 x 6"),
        ([[1, 2], [3]], {}, "differ in size"),
        (xr.DataArray(K, dims=("time", "y", "x")), {}, "7 entries along time"),
        (xr.DataArray(K, {"x": [0, 2, 1, 3, 4]}, ("z", "y", "x")), {}, "not all in order"),
        ({"kx": K, "ky": K}, {}, "keyword among: kx, ky"),
        ({"kx": K, "ky": K, "kz": K[1:]}, {}, "differ in shape"),
        (K, {"cell_size": (1, 1, DZ[1:])}, "7 cells along z, but 6 sizes"),
        (K, {"cell_size": (1, 1, -DZ)}, "positive numbers"),
        (K, {"threshold": [9, 2], "phases": {0: 1, 1: 2, 2: 3}}, "several that rise"),
        (K, {"threshold": [2, 9], "phases": {0: 1, 1: 2}}, r"0 \(below the first\) to 2"),
        (K, {"threshold": [2, 99], "phases": {0: 1, 1: 2, 2: 3}}, "99 separates nothing"),
        (None, {}, "expected real numbers"),
        ([], {}, "flat list"),
    ],
)
def test_bad_array_gets_a_message(medium, options, cause):
    with pytest.raises(msfem.ProblemError, match=cause):
        msfem.upscale(medium, **options)


@pytest.mark.slow
def test_each_layer_may_have_its_own_thickness():
    assert_upscales_to(exact(dz=DZ), K, cell_size=(10, 10, DZ))


def test_thicknesses_are_in_the_order_of_the_array():
    array = xr.DataArray(K[::-1], dims=("layer", "y", "x"))
    assert np.array_equal(cells(array, (10, 10, DZ[::-1])).widths[2], DZ)


def test_each_axis_may_have_its_own_array():
    arrays = {"kx": K, "ky": K, "kz": K / 10}
    assert_upscales_to({"z": exact()["z"] / 10}, arrays, direction="z")
    dataset = xr.Dataset({name: (("z", "y", "x"), each) for name, each in arrays.items()})
    for field in (arrays, dataset):
        assert np.array_equal(in_a_problem(field), [K, K, K / 10])


def test_two_thresholds_make_three_phases():
    grey = np.broadcast_to(np.array([20, 120, 230, 110, 35]), (3, 4, 5))
    values = {"x": 5 / 24, "y": 0.54, "z": 0.54}
    assert_upscales_to(values, grey, threshold=[80, 170], phases={0: 1, 1: 0.1, 2: 0.5})


def upscaled_plane(seed):
    return msfem.upscale(
        np.random.default_rng(seed).lognormal(size=(20, 30)), direction="x", jobs=1
    )


@pytest.mark.slow
@pytest.mark.parametrize("method", ["fork", "spawn"])
def test_pool_returns_results(method):
    with multiprocessing.get_context(method).Pool(1) as pool:
        result = pool.apply_async(msfem.upscale, [K[0]], {"jobs": 1}).get(300)
        assert result.converged and result.flows["x"].potential(5, 1) == pytest.approx(5)
        if method == "fork":
            assert pool.map_async(upscaled_plane, [0]).get(300)[0].converged


@pytest.mark.parametrize(
    "keys",
    [
        {"coefficient": "2 + x"},
        {"coefficient": "2 + sqrt(1 + x) * exp(-y) / max(2, abs(x)^3) + 2^x - sin(y)"},
        {"coefficient": K[0], "goals": {"m": {"kind": "flow", "through": "left"}}, "boundary": {
            "bottom": {"neumann": 0}, "top": {"robin": {"transfer": 1, "value": "x"}}}},
    ],
)  # fmt: skip
def test_problem_and_result_survive_a_pickle(keys):
    problem = msfem.make_problem(domain=[0, 1, 0, 1], tolerance=0.05, **(MEAN | keys))
    result = msfem.certify(problem, jobs=1)
    assert msfem.check_admissibility(result.primal).ok
    copied_problem, copy = pickle.loads(pickle.dumps((problem, result)))
    assert copy.converged and copy.goals == result.goals and copy.balance == result.balance
    assert copy.potential(0.3, 0.4) == pytest.approx(result.potential(0.3, 0.4))
    assert copied_problem.with_source("x").digest == problem.with_source("x").digest


def test_results_show_their_ends():
    goals = {"<b>": {"kind": "mean"}}
    result = msfem.certify(
        msfem.make_problem(domain=[0, 1] * 2, coefficient=1, source=1, goals=goals)
    )
    interval = result.goals["<b>"]
    assert f"lower={interval.lower}, upper={interval.upper}" in repr(interval)
    assert "<td>&lt;b&gt;</td><td>0.0351" in result._repr_html_()


@pytest.mark.slow
def test_plot_shows_before_matplotlib_is_set_up():
    formatters = pytest.importorskip("IPython.core.formatters")
    figure = msfem.plot(msfem.upscale(K, direction="x", jobs=1))
    assert "image/png" in formatters.DisplayFormatter().format(figure)[0]


@pytest.mark.parametrize(
    ("function", "option", "meant"),
    [
        (msfem.upscale, "spacing", "cell_size"),
        (msfem.upscale, "treshold", "threshold"),
        (msfem.certify, "tol", "tolerance"),
    ],
)
def test_mistyped_option_names_the_function_and_the_right_one(function, option, meant):
    with pytest.raises(TypeError, match=rf"^{function.__name__}\(\).*'{option}'.*mean '{meant}'"):
        function(K, **{option: 1})


def test_mistyped_flag_gets_the_right_one(capsys):
    with pytest.raises(SystemExit, match="2"):
        main(["upscale", "k.npy", "--voxel-size", "2"])
    assert "did you mean '--cell-size'?" in capsys.readouterr().err

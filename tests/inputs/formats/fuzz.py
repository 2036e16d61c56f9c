"""Fuzz one of our own parsers with atheris: `make fuzz PARSERS=eclipse`.

Any input must give finite values or the parser's own error, with no warning, in bounded time and
memory. An input that fails is saved in build/fuzz, and is tried again if its path is given.
"""

import logging
import sys
import tempfile
import warnings
from functools import partial
from pathlib import Path

import numpy as np

ROOT = Path(__file__).parents[3]
CELLS = "1 9 2.5 3e0\n4 5 6 7\n1D1 3 2 8\n"
SEEDS = {
    "formulas": ["1/(2 + 1.5*sin(2*pi*13*x))", "max(x, y^2, -1e-3)**exp(a) - sqrt(abs(log(3)))"],
    "tables": [
        CELLS,
        'Title\n"a";"b";"c"\nr1;1,5;2\nr2;NaN;4\n',
        "y,5,15,25\n1,1.5,2,3\n3,4,5,6\n5,7,8,9\n",
        "x,y,z,k\n0,0,1,1\n2,0,1,2\n0,1,1,3\n2,1,1,4\n0,0,2,5\n",
        "# x y k\n0 0 5\n1 0 6\n0 1 7\n1 1 8\n",
        "INTERNAL 1.0 (FREE)\n1 2 3\n4\n8*5\n# end\n",
    ],
    "eclipse": [
        "DIMENS\n2 2 2 /\nDX\n8*1 /\nDYV\n1 2 /\nDZ\n4*2 /\nTOPS\n4*0 /\nPORO\n0 7*.2 /\n"
        "PERMX in mD\n8*5 /\nBOX\n1 1 1 2 1 1 /\nMULTIPLY\n'PERMX' 2 /\n/\nENDBOX\nMINPV\n.1 /\n"
        "COPY\nPERMX NTG /\n/\nEQUALS\nNTG 1 /\nMULTX 1 /\nACTNUM 0 1 1 1 1 2 2 /\n/\nPINCH\n/\n"
        "RPTGRID\nDX /\nTITLE\na\nSKIP\nENDSKIP\nFIELD\nGRIDUNIT\nFEET /\nDZNET\n8*2 /\n",
        "DIMENS\n2 1 1 /\nGRID\nPERMX\n1 2 /\nPORO\n.1 .2 /\nMULTNUM\n1 2 /\nADDREG\nPORO 1 2 M /\n"
        "/\nOPERATE\nPERMX 6* POLY PORO 2 3 /\n/\nMULTREGP\n2 0 /\n/\nMULTFLT\nF 1 /\n/\nEDIT\n"
        "ADD\nPORV 1 /\n/\nPROPS\nINCLUDE\na /\nTHPRES\n/\nSCHEDULE\nMULTX\n2*1 /\nEND\n",
        "SPECGRID\n1 1 1 1 F /\nCOORD\n0 0 0 0 0 1 2 0 0 2 0 1 0 3 0 0 3 1 2 3 0 2 3 1 /\n"
        "ZCORN\n4*0 4*1 /\nPERMX\n5, / -- a\nMINPVV\n0 /\nMULTNUM\n1 /\nMULTREGP\n1 2 /\n/\n"
        "INCLUDE\n'a' /\n",
    ],
    "gslib": [
        "4 3 1 2 1 1 0 0 0\n1\nk\n" + CELLS,
        "k (2x3)\n2 2 3 1\nk\nb\n1,2\n3,4\n5,6\n7,8\n-999,1\n2*3\n",
        "2 2 1\n3\nx\ny\nk\n0 0 1\n9 1 2\n-1 9 3\n8 10 4\n",
        "PETREL\n7\ni_index unit1 scale1\nj_index\nk_index\nx_coord\ny_coord\ndepth\nk\n"
        "1 1 1 0 0 5 1\n2 1 1 3 0 5 2\n1 2 1 0 1 5 -99\n2 2 2 3 1 7 4\n",
    ],
    "esri": [
        "# a\nncols 4\nnrows 3\nxllcorner 0\nyllcenter 9\ncellsize 1\nNODATA_value 9\n" + CELLS,
        "north: 2\nsouth: 0\neast: 9\nwest: 1:30E\nrows: 3\ncols: 4\nmultiplier: 2\n" + CELLS,
    ],
}
SUFFIXES = {
    "tables": (".csv", ".txt", ".ref", ".xyz"),
    "eclipse": (".inc",),
    "gslib": (".gslib",),
    "esri": (".asc",),
}
OPTIONS = [
    {"whole": True},
    {"whole": True, "dimensions": (4, 3), "replace": 1},
    {"slice": {"j": 1}, "keyword": "permx"},
    {"slice": {"k": 1}, "keyword": "k", "log": 10},
    {"whole": True, "dimensions": (2, 3, 2), "crop": {"k": (2, 2)}, "origin": "upper"},
    {"phases": {0: 1, 1: 2}, "threshold": 2.2},
    {"phases": {1: 1, 0.1: 2, 5: 0}},
    {"slice": {"k": 1}, "replace": 99},
    {"keyword": "k", "replace": 99},
]


def try_formula(content):
    from msfem.formulas.constants import Exact
    from msfem.formulas.parser import FormulaError
    from msfem.problem.formula import formula_field

    try:
        formula_field(content[1:].decode(errors="replace"), {"a": Exact.of(2)})
    except FormulaError as error:
        assert str(error)


def try_grid(folder, suffixes, content):
    """Read a file, which may be refused. The first byte picks the options and the suffix."""
    from msfem.inputs.formats.errors import GridError
    from msfem.inputs.formats.grid import read_grid
    from msfem.inputs.formats.options import GridOptions

    kind, choice = divmod(content[0] if content else 0, len(OPTIONS))
    path = Path(folder, "k" + suffixes[kind % len(suffixes)])
    path.write_bytes(content[1:])
    try:
        grid = read_grid(path, GridOptions(**OPTIONS[choice]), True)
    except GridError:
        return
    assert grid.values.size and np.all((grid.values >= 0) & (grid.values < np.inf))
    for widths, count in zip(grid.widths or (), grid.values.shape, strict=False):
        assert len(widths) == count and np.all((widths > 0) & (widths < np.inf))


def target(name, folder):
    """Return the function that tries one input on a parser, with its files in the folder."""
    Path(folder, "a").write_text("-- for the decks to include\n")
    return try_formula if name == "formulas" else partial(try_grid, folder, SUFFIXES[name])


def seeds(name):
    """Return each of a parser's texts behind every first byte that picks something else."""
    count = len(OPTIONS) * len(SUFFIXES.get(name, "-"))
    return [bytes([first]) + text.encode() for text in SEEDS[name] for first in range(count)]


def main(name, *flags):
    import atheris

    with atheris.instrument_imports(include=["msfem"]):
        import msfem.inputs.formats.eclipse
        import msfem.inputs.formats.grid
        import msfem.problem.formula  # noqa: F401
    warnings.simplefilter("error")
    logging.disable()
    (corpus := ROOT / "build/fuzz" / name).mkdir(parents=True, exist_ok=True)
    for count, seed in enumerate(seeds(name)):
        (corpus / f"seed-{count}").write_bytes(seed)
    limits = ["-timeout=25", "-rss_limit_mb=4000", "-max_len=2048", f"-artifact_prefix={corpus}-"]
    inputs = [] if any(not flag.startswith("-") for flag in flags) else [str(corpus)]
    with tempfile.TemporaryDirectory() as folder:
        run = target(name, folder)
        atheris.Setup([sys.argv[0], *limits, *flags, *inputs], lambda content: run(content))
        atheris.Fuzz()


if __name__ == "__main__":
    main(*sys.argv[1:])

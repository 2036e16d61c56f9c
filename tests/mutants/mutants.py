"""Drop each term of the bound in turn, from a copy of the code, and see a test fail.

Arguments such as `proof/cells` choose the modules.
"""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import cell_mutants
import plane_mutants
import voxel_mutants

ROOT = Path(__file__).parents[2]
MUTANTS = plane_mutants.MUTANTS + cell_mutants.MUTANTS + voxel_mutants.MUTANTS


def survives(module, term, rest, tests):
    with tempfile.TemporaryDirectory() as copy:
        # The copy keeps the files' times, so Numba's cache holds for all but the mutated one.
        shutil.copytree(ROOT / "src/msfem", Path(copy, "msfem"))
        file = Path(copy, f"msfem/{module}.py")
        assert term in file.read_text(), (module, term)
        file.write_text(file.read_text().replace(term, rest))
        command = [sys.executable, "-m", "pytest", "-x", *tests.split()]
        done = subprocess.run(
            command, cwd=ROOT, env=os.environ | {"PYTHONPATH": copy}, capture_output=True
        )
    print("red     " if done.returncode == 1 else "SURVIVED", module, term, flush=True)
    return done.returncode != 1


if __name__ == "__main__":
    chosen = [m for m in MUTANTS if not sys.argv[1:] or m[0].startswith(tuple(sys.argv[1:]))]
    sys.exit(sum(survives(*mutant) for mutant in chosen))

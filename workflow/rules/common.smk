import fcntl
import hashlib
import os
import sys
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import quote, unquote

from snakemake.exceptions import WorkflowError
from snakemake.utils import min_version, validate

from msfem import ProblemError, read_problem
from msfem.api.problems import read_for_the_paper
from msfem.paper.offline.hierarchy import GridHierarchy

# Snakemake puts this folder on the path of each script, but not on that of the rules.
SCRIPTS = Path(workflow.basedir, "workflow/scripts")
sys.path.append(str(SCRIPTS))

from replication.sources import modules_used

min_version("9.27")
validate(config, "../schemas/config.schema.yaml")

RESULTS = config["results"]
WORK = f"{RESULTS}/work/{{case}}"
LOGS = f"{RESULTS}/logs"
SHARDS = range(config["shards"])
CASE_FILES = {
    file.stem: file
    for file in sorted(Path(config["case_directory"]).glob("*.yaml"))
    if config["cases"] == "all" or file.stem in config["cases"]
}
if config["cases"] != "all" and (missing := set(config["cases"]) - set(CASE_FILES)):
    raise WorkflowError(f"cases: no file in {config['case_directory']} for {sorted(missing)}")
if not CASE_FILES:
    raise WorkflowError(f"case_directory: {config['case_directory']} holds no .yaml file")
START = {key: config["method"][key] for key in ("order", "formulation", "equilibration")}
START_GRIDS = dict.fromkeys(CASE_FILES, config["start"]["grid"]) | config["start"]["grids"]


@contextmanager
def refusing():
    """End the run at a bad problem file, with the library's one line and no traceback."""
    try:
        yield
    except ProblemError as error:
        sys.exit(f"error: {error}")


# What the paper's method cannot take is refused here, before any job, whichever rule is asked for.
with refusing():
    PROBLEMS = {case: read_for_the_paper(file) for case, file in CASE_FILES.items()}
    for case, problem in PROBLEMS.items():  # a hierarchy refuses patches that are too large
        for levels in (config["ladder"], [START_GRIDS[case]]):
            GridHierarchy(problem, levels)
    for study in ("convergence", "scales", "handbooks"):
        read_for_the_paper(config["studies"][study]["problem"])


def medium_name(case):
    """A digest of all that a case's offline stage depends on. Cases that agree in it share one."""
    hierarchy = GridHierarchy(PROBLEMS[case], config["ladder"])
    grids = repr((hierarchy.shape, hierarchy.scale, START_GRIDS[case])).encode()
    return hashlib.sha256(hierarchy.medium.exact_digest + grids).hexdigest()[:12]


MEDIA = {case: medium_name(case) for case in PROBLEMS}

# glibc then keeps the pages of NumPy's temporary arrays, and does not fault them in anew.
os.environ.setdefault("MALLOC_TRIM_THRESHOLD_", str(2**32))
os.environ.setdefault("MALLOC_MMAP_THRESHOLD_", str(2**25))


wildcard_constraints:
    case="[^/]+",
    goal="[^/]+",
    shard=r"\d+",
    medium="[0-9a-f]+",


def each_case(patterns):
    return expand(patterns, case=PROBLEMS)


def each_goal(patterns):
    return [path for case in PROBLEMS for path in goals_of(case, patterns)]


def goals_of(case, patterns):
    """The patterns for each goal of a case. A goal may have any name, so it is quoted in paths."""
    return expand(patterns, case=case, goal=[quote(g, safe="") for g in PROBLEMS[case].goals])


def goal_name(wildcards):
    return unquote(wildcards.goal)


def case_inputs(wildcards):
    data = PROBLEMS[wildcards.case].whole.data_files
    return {"problem": str(CASE_FILES[wildcards.case]), "data": [str(file) for file in data]}


def start_grid(wildcards):
    return START_GRIDS[wildcards.case]


def variants_named(names):
    if unknown := [name for name in names if name not in config["variants"]]:
        raise WorkflowError(f"studies: {unknown} not defined under `variants`")
    return [(name, config["variants"][name]) for name in names]


def captioned(path, caption, category):
    caption = Path(workflow.basedir, "workflow/report", f"{caption}.rst")
    return report(path, caption=str(caption), category=category)


def code(script):
    """A digest of the modules that a script imports. Snakemake watches only the script itself.

    As inputs they would cost the scheduler a third of a core, whenever a job waits for memory.
    """
    files = modules_used(SCRIPTS / script)
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()[:16]


def memory_budget(least):
    """What the jobs that run at once may take together, in MB.

    Snakemake silently cuts a job's memory down to the budget. So the budget grows to the most
    that `--set-resources` gives a rule, and there is none if that is an expression.
    """
    given = workflow.resource_settings.overwrite_resources.values()
    asked = [resources["mem_mb"] for resources in given if "mem_mb" in resources]
    if any(resource.is_evaluable() for resource in asked):
        return None
    return max([least, *(resource.value for resource in asked)])


if "budget_mb" in workflow.global_resources and "mem_mb" not in workflow.global_resources:
    if budget := memory_budget(workflow.global_resources["budget_mb"].value):
        workflow.register_resource("mem_mb", budget)


onstart:
    # A limit on the rate of jobs has the scheduler poll, which costs a tenth of a core.
    if workflow.local_exec:
        workflow.scheduler.job_rate_limiter = None
    # Snakemake's own lock outlives a killed run, and this one does not.
    global lock
    Path(LOGS).mkdir(parents=True, exist_ok=True)
    lock = open(f"{LOGS}/.lock", "w")
    try:
        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise WorkflowError(f"another run is writing to {RESULTS}") from None
    for leftover in Path(RESULTS).rglob(".*.partial"):
        leftover.unlink()

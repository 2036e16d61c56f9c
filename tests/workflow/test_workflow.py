"""The workflow, on a copy of the repository with two tiny cases of the user's own."""

import json
import os
import re
import shutil
import signal
import subprocess
import sys
import time
import zipfile

import pytest
import yaml
from truths import ACROSS, ROOT

from msfem import OfflineStore, certify, read_problem
from msfem.api.routes import offers
from replication.tables import read_csv

pytestmark = pytest.mark.slow

GOAL = "k / 1"
LAYERS = {
    "domain": [0, 1, 0, 1],
    "coefficient": {"file": "layers.csv"},
    "boundary": ACROSS,
    "goals": {GOAL: {"kind": "flux", "direction": "x"}},
    "mesh": {"coarse": [2, 1]},
}
METHOD = {"order": 2, "equilibration": "vertices", "marking": "density"}


def call(folder, *options):
    """Snakemake in a clone, with the clone's own library."""
    command = [sys.executable, "-m", "snakemake", "--cores", "2", *options]
    command += ["--configfile", "config/smoke.yaml"]
    return {"args": command, "cwd": folder, "env": os.environ | {"PYTHONPATH": str(folder / "src")}}


def snakemake(folder, *options):
    done = subprocess.run(**call(folder, *options), capture_output=True, text=True, check=False)
    return done.returncode, done.stdout + done.stderr


def planned(folder):
    """The rules that a call would run, each with its case."""
    jobs = re.split(r"\n(?:local)?rule ", snakemake(folder, "--dry-run")[1])[1:]
    return {(job.split(":")[0], *re.findall(r"wildcards: case=(\w+)", job)) for job in jobs}


@pytest.fixture(scope="module")
def clone(tmp_path_factory):
    (folder := tmp_path_factory.mktemp("workflow") / "mon dépôt cloné").mkdir()
    shutil.copy(ROOT / "Snakefile", folder)
    for name in ("config", "workflow", "profiles", "src"):
        shutil.copytree(ROOT / name, folder / name, ignore=shutil.ignore_patterns("cases"))
    cases = folder / "config/cases"
    cases.mkdir()
    (cases / "layers.csv").write_text("1,4,2\n")
    (cases / "layers.yaml").write_text(yaml.safe_dump(LAYERS))
    (cases / "other.yaml").write_text(yaml.safe_dump(LAYERS | {"coefficient": "1 + x"}))
    settings = yaml.safe_load((folder / "config/smoke.yaml").read_text())
    settings |= {"enrichments": ["none", "local", "domain"], "method": METHOD}
    (folder / "config/smoke.yaml").write_text(yaml.safe_dump(settings))
    return folder


@pytest.fixture(scope="module")
def killed(clone):
    """A run that is killed halfway, and the times of the results that it had long finished."""
    quiet = dict.fromkeys(("stdout", "stderr"), subprocess.DEVNULL)
    with subprocess.Popen(**call(clone), **quiet, start_new_session=True) as run:
        while run.poll() is None and not any(clone.glob("build/smoke/work/*/goal-*/bounds.json")):
            time.sleep(0.05)
        assert run.poll() is None, snakemake(clone)[1]
        os.killpg(run.pid, signal.SIGKILL)
    assert not (clone / "build/smoke/tables").exists()
    case = next(clone.glob("build/smoke/work/*/goal-*/bounds.json")).parents[1]
    return {file: file.stat().st_mtime_ns for file in (case / "online.npz", *case.glob("store/*"))}


@pytest.fixture(scope="module")
def finished(clone, killed):
    status, output = snakemake(clone)
    assert status == 0, output
    return clone


@pytest.fixture
def folder(finished, tmp_path):
    return shutil.copytree(finished, tmp_path / "copy")


def test_new_case_is_one_file_and_its_intervals_hold(finished):
    history = read_csv(finished / "build/smoke/tables/history.csv").query("case == 'layers'")
    assert set(history.driver) == {"goal", "energy"}
    assert set(history.goal) == {GOAL}
    assert ((history.lower <= 12 / 7) & (history.upper >= 12 / 7)).all()
    assert set(history.enrichment) == {"none", "local", "domain"}
    assert len(list(finished.glob("build/smoke/figures/layers/*.png"))) == 5


def test_killed_run_resumes_in_a_path_with_spaces_and_accents(finished, killed):
    assert {file: file.stat().st_mtime_ns for file in killed} == killed
    assert (finished / "build/smoke/replication.md").exists()
    assert not list(finished.rglob(".*.partial"))


def test_every_job_records_its_time_and_memory(finished):
    logs = list(finished.glob("build/smoke/logs/**/*.log"))
    assert logs and all("max_rss" in log.with_suffix(".tsv").read_text() for log in logs)


def test_report_has_every_figure_with_its_caption(finished, tmp_path):
    status, output = snakemake(finished, "--report", str(tmp_path / "report.zip"))
    assert status == 0, output
    with zipfile.ZipFile(tmp_path / "report.zip") as report:
        names = report.namelist()
        (page,) = (report.read(name).decode() for name in names if name.endswith("report.html"))
    figures = list(finished.glob("build/smoke/figures/**/*.png"))
    assert sum(name.endswith(".png") and "/raw/" in name for name in names) == len(figures)
    assert "The reference adjoint of each goal" in page


def test_second_call_does_nothing(finished):
    assert "Nothing to be done" in snakemake(finished)[1]


def test_changed_data_reruns_only_its_case(folder):
    (folder / "config/cases/layers.csv").write_text("1,4,3\n")
    jobs = planned(folder)
    assert {("reference", "layers"), ("offline", "layers"), ("tables",)} <= jobs
    assert not any("other" in job for job in jobs)


def test_edited_module_reruns_only_the_rules_that_import_it(folder):
    module = folder / "workflow/scripts/replication/mesh_figure.py"
    module.write_text(module.read_text() + "# edited\n")
    assert {job[0] for job in planned(folder)} == {"draw_meshes", "all"}


def test_committed_results_do_not_stop_a_clone_from_computing(folder):
    shutil.rmtree(folder / "build/smoke/work")
    shutil.rmtree(folder / ".snakemake")
    assert {("offline", "other"), ("draw_meshes", "other"), ("tables",)} <= planned(folder)


def test_unknown_configuration_key_is_refused(folder):
    status, output = snakemake(folder, "--config", "laddder=1", "--dry-run")
    assert status != 0
    assert "laddder" in output


def memory_of_jobs(folder, *options):
    """The megabytes of each rule, in a dry run of a problem of one's own."""
    own = "certify", "--dry-run", "--config", "problem=config/cases/other.yaml"
    status, output = snakemake(folder, *own, *options)
    assert status == 0, output
    pairs = re.findall(r"rule (\w+):.*?\bmem_mb=(\d+)", output, re.S)
    return {rule: int(megabytes) for rule, megabytes in pairs}


@pytest.mark.parametrize("amount", ["mem_mb=16000", "mem=16GB", "mem_mb=attempt*16000"])
def test_rule_gets_the_memory_that_it_is_given(clone, amount):
    memory = memory_of_jobs(clone, "--set-resources", f"certify_plan:{amount}")
    assert (memory["certify_plan"], memory["certify"]) == (16000, 4000)


def test_stated_total_caps_each_job(clone):
    options = "--set-resources", "certify_plan:mem_mb=16000", "--resources", "mem_mb=9000"
    assert memory_of_jobs(clone, *options)["certify_plan"] == 9000


def test_jobs_share_four_gigabytes_by_default(clone):
    status, output = snakemake(clone, "samples", "--config", "results=build/budget")
    assert status == 0, output
    assert re.search(r"Provided resources:.*\bmem_mb=\D*4000\b", output)


def test_own_problem_in_shards_agrees_with_one_process_and_a_lost_shard_reruns_alone(folder):
    path = folder / "my é.yaml"
    waves = {"xx": "2 + sin(256*pi*x)", "yy": "2 + cos(256*pi*y)"}
    goals = {GOAL: {"kind": "flux", "direction": "x", "box": [0.1, 0.7, 0.2, 0.9]}}
    keys = {"coefficient": waves, "goals": goals}
    path.write_text(yaml.safe_dump(LAYERS | keys))
    options = "certify", "--config", f"problem={path.name}", "shards=3"
    status, output = snakemake(folder, *options)
    assert status == 0, output
    (own,) = (folder / "build/smoke/certify").iterdir()
    sharded = json.loads((own / "result.json").read_text())["goals"][GOAL]
    alone = certify(read_problem(path), jobs=1).goals[GOAL]
    assert (sharded["lower"], sharded["upper"]) == pytest.approx(
        (alone.lower, alone.upper), rel=1e-12
    )
    assert sharded["lower"] <= 3**0.5 <= sharded["upper"]
    kinds, reused = re.search(
        r"(\d+) kinds.* (\d+) of them", (own / "logs/certify.log").read_text()
    ).groups()
    assert int(kinds) == int(reused) > 3
    for lost in ("shards/1", "store"):
        shutil.rmtree(own / lost)
    (own / "result.json").unlink()
    assert re.findall(r"wildcards: shard=(\d)", snakemake(folder, *options, "--dry-run")[1]) == [
        "1"
    ]


MEAN = {"q": {"kind": "mean"}}
BEYOND_THE_PAPER = {
    "three dimensions": {"domain": [0, 1, 0, 1, 0, 1], "boundary": {}, "mesh": None, "goals": MEAN},
    "fixed regions": {"fixed": {"well": {"box": [0.4, 0.6, 0.4, 0.6], "value": 1}}},
    "Robin sides": {"boundary": {"left": {"robin": {"transfer": 1, "value": 1}}}},
    "periodic sides": {"boundary": {"left": "periodic", "right": "periodic"}},
    "the goal flow": {"goals": {"q": {"kind": "flow", "through": "right"}}},
    "relative_to": {"goals": {"q": {"kind": "mean", "relative_to": [0, 0.5, 0, 0.5]}}},
    "insulators": {
        "coefficient": {"background": 1, "boxes": [{"box": [0.4, 0.6, 0.4, 0.6], "value": 0}]}
    },
    "Dirichlet data that is not affine": {"boundary": {"top": {"dirichlet": "x*(1 - x)"}}},
}


def written(path, keys):
    """A problem file with these keys laid over `LAYERS`. None takes a key away."""
    keys = LAYERS | {"coefficient": 1} | keys
    path.write_text(
        yaml.safe_dump({key: value for key, value in keys.items() if value is not None})
    )
    return path


def assert_refused(status, output, feature):
    assert status != 0
    assert re.search(rf"beyond\.yaml.*does not take {feature}; `certify` does", output), output
    assert "Traceback" not in output and ".smk" not in output


@pytest.mark.parametrize("feature", BEYOND_THE_PAPER)
def test_case_beyond_the_papers_method_is_refused_by_name(clone, tmp_path, feature):
    """The refusal comes while the rules are read, so it is the same for every target."""
    written(tmp_path / "beyond.yaml", BEYOND_THE_PAPER[feature])
    target = "build/smoke/work/beyond/reference.json"
    assert_refused(*snakemake(clone, target, "--config", f"case_directory={tmp_path}"), feature)


def test_study_beyond_the_papers_method_is_refused_by_name(clone, tmp_path):
    path = written(tmp_path / "beyond.yaml", BEYOND_THE_PAPER["Robin sides"])
    studies = json.dumps({"handbooks": {"problem": str(path)}})
    assert_refused(*snakemake(clone, "--config", f"studies={studies}"), "Robin sides")


CHECKERBOARD = {"background": 1, "boxes": [{"box": [0, 0.5, 0, 0.5], "value": 100}]}
CHECKERBOARD["boxes"].append({"box": [0.5, 1, 0.5, 1], "value": 100})


@pytest.mark.parametrize(
    ("engine", "keys"),
    [
        ("direct", {"coefficient": "1 + x"}),
        ("corners", {"coefficient": CHECKERBOARD, "mesh": None}),
        ("cells", BEYOND_THE_PAPER["three dimensions"] | {"source": 1, "tolerance": 0.001}),
    ],
)
def test_own_problem_in_shards_agrees_with_one_process_on_each_engine(
    clone, tmp_path, engine, keys
):
    path = written(tmp_path / "own.yaml", keys)
    problem = read_problem(path)
    assert offers(problem, OfflineStore())[0].engine == engine
    settings = f"problem={path}", "shards=2", f"results=build/{engine}"
    status, output = snakemake(clone, "certify", "--config", *settings)
    assert status == 0, output
    result = json.loads((clone / f"build/{engine}/certify/own/result.json").read_text())
    for name, alone in certify(problem, jobs=1).goals.items():
        ends = result["goals"][name]["lower"], result["goals"][name]["upper"]
        assert ends == pytest.approx((alone.lower, alone.upper), rel=1e-9)

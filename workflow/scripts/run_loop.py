from pathlib import Path
from typing import TYPE_CHECKING

from msfem.adapt.handbook import Handbook
from msfem.adapt.loop import Driver, EnergyDriver, GoalDriver, Settings, adapt
from msfem.offline.ladder import Ladder
from msfem.offline.store import Store
from msfem.problem.problem_file import read_problem
from msfem.report.logs import log_to
from msfem.report.records import record_run

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

log_to(snakemake.log[0])
problem, params = read_problem(snakemake.input.problem), snakemake.params
store = Store(problem.medium, Path(snakemake.input.store), writable=False)
driver: Driver = GoalDriver(params.goal) if params.goal else EnergyDriver()
handbooks = {
    goal: Handbook(problem, goal, saved=Path(file), **params.handbook)
    for goal, file in zip(driver.goals(problem), snakemake.input.handbooks, strict=True)
}
ladder, settings = Ladder(problem, params.ladder), Settings(**params.settings)
record_run(
    adapt(problem, ladder, store, driver, handbooks, settings),
    case=snakemake.wildcards.case,
    driver="goal" if params.goal else "energy",
    history=Path(snakemake.output.history),
    mesh=Path(snakemake.output.mesh),
)

rule tables:
    """Gather the runs of all cases, and measure their errors against the references."""
    input:
        references=each_case(rules.reference.output),
        first_steps=each_goal(rules.bounds.output.bound),
        runs=each_goal(rules.adapt_goal.output.history) + each_case(rules.adapt_energy.output.history),
        paper="config/paper_effectivities.csv",
        code=code("write_tables.py"),
    output:
        history=f"{RESULTS}/tables/history.csv",
        runs=f"{RESULTS}/tables/runs.csv",
        references=f"{RESULTS}/tables/references.csv",
        effectivity=f"{RESULTS}/tables/effectivity.csv",
        markdown=f"{RESULTS}/tables/effectivity.md",
    log:
        f"{LOGS}/tables.log",
    resources:
        mem_mb=300,
    script:
        "../scripts/write_tables.py"


rule figure:
    """Compare one goal's run with the energy-norm run."""
    input:
        unpack(case_inputs),
        reference=rules.reference.output,
        runs=[rules.adapt_goal.output.history, rules.adapt_energy.output.history],
        meshes=[rules.adapt_goal.output.mesh, rules.adapt_energy.output.mesh],
        code=code("draw_figure.py"),
    output:
        f"{RESULTS}/figures/{{case}}/{{goal}}.png",
    params:
        goal=goal_name,
        ladder=config["ladder"],
    log:
        f"{LOGS}/{{case}}/figure-{{goal}}.log",
    resources:
        mem_mb=300,
    script:
        "../scripts/draw_figure.py"

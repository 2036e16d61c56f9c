FIGURES = f"{RESULTS}/figures"


rule draw_fields:
    """The medium, the reference beside the MsFEM solution on the starting mesh, and the adjoints."""
    input:
        unpack(case_inputs),
        reference=rules.reference.output.fields,
        store=rules.offline.output.store,
        solution=rules.online.output.solution,
    output:
        **{
            name: captioned(f"{FIGURES}/{{case}}/{name}.png", name, "{case}")
            for name in ("medium", "solution", "adjoints")
        },
    params:
        code=code("draw_fields.py"),
        grid=start_grid,
        start=START,
    log:
        f"{LOGS}/{{case}}/draw-fields.log",
    benchmark:
        f"{LOGS}/{{case}}/draw-fields.tsv"
    threads: 1
    resources:
        mem_mb=400,
        runtime=10,
    script:
        "../scripts/draw_fields.py"


rule draw_steps:
    """The bound, the true error and the indicators at each step of each loop."""
    input:
        unpack(case_inputs),
        reference=rules.reference.output.rows,
        runs=HISTORIES,
    output:
        captioned(f"{FIGURES}/{{case}}/steps.png", "steps", "{case}"),
    params:
        code=code("draw_steps.py"),
    log:
        f"{LOGS}/{{case}}/draw-steps.log",
    benchmark:
        f"{LOGS}/{{case}}/draw-steps.tsv"
    threads: 1
    resources:
        mem_mb=300,
        runtime=10,
    script:
        "../scripts/draw_steps.py"


rule draw_meshes:
    """Compare one goal's run with the energy-norm run."""
    input:
        unpack(case_inputs),
        reference=rules.reference.output.rows,
        runs=HISTORIES,
        goal_meshes=rules.adapt_goal.output.meshes,
        energy_mesh=rules.adapt_energy.output.mesh,
    output:
        captioned(f"{FIGURES}/{{case}}/goal-{{goal}}.png", "meshes", "{case}"),
    params:
        code=code("draw_meshes.py"),
        goal=goal_name,
        levels=config["ladder"],
    log:
        f"{LOGS}/{{case}}/draw-meshes-{{goal}}.log",
    benchmark:
        f"{LOGS}/{{case}}/draw-meshes-{{goal}}.tsv"
    threads: 1
    resources:
        mem_mb=300,
        runtime=10,
    script:
        "../scripts/draw_meshes.py"


rule draw_studies:
    """The convergence study, and the paper's two handbook functions."""
    input:
        convergence=rules.convergence.output,
        problem=config["studies"]["handbooks"]["problem"],
    output:
        **{
            name: captioned(f"{FIGURES}/{name}.png", name, "Studies")
            for name in ("convergence", "handbooks")
        },
    params:
        code=code("draw_studies.py"),
        max_unknowns=config["studies"]["handbooks"]["max_unknowns"],
    log:
        f"{LOGS}/draw-studies.log",
    benchmark:
        f"{LOGS}/draw-studies.tsv"
    threads: 1
    resources:
        mem_mb=1000,
        runtime=10,
    script:
        "../scripts/draw_studies.py"


rule draw_work:
    """The guaranteed error against seconds of work, and that work against ε."""
    input:
        references=each_case(rules.reference.output.rows),
        runs=each_case(HISTORIES),
        race=each_case(rules.race.output),
        scales=rules.scales.output,
    output:
        **{
            name: captioned(f"{FIGURES}/{name}.png", name, "Studies")
            for name in ("race", "scales")
        },
    params:
        code=code("draw_work.py"),
    log:
        f"{LOGS}/draw-work.log",
    benchmark:
        f"{LOGS}/draw-work.tsv"
    threads: 1
    resources:
        mem_mb=300,
        runtime=10,
    script:
        "../scripts/draw_work.py"

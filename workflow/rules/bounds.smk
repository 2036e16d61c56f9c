rule bounds:
    """Bound one goal of the starting solution for each size of Ω₁, and keep the handbook."""
    input:
        unpack(case_inputs),
        store=rules.offline.output.store,
        solution=rules.online.output.solution,
    output:
        rows=f"{WORK}/goal-{{goal}}/bounds.json",
        handbook=f"{WORK}/goal-{{goal}}/handbook.npz",
    params:
        code=code("bound_goal.py"),
        goal=goal_name,
        grid=start_grid,
        start=START,
        handbook=config["handbook"],
        extents=config["studies"]["extents"],
    log:
        f"{LOGS}/{{case}}/bounds-{{goal}}.log",
    benchmark:
        f"{LOGS}/{{case}}/bounds-{{goal}}.tsv"
    priority: 2
    threads: 1
    resources:
        mem_mb=1500,
        runtime=30,
    script:
        "../scripts/bound_goal.py"


rule variants:
    """Solve with each variant of MsFEM on the starting mesh, and compare the estimates."""
    input:
        unpack(case_inputs),
        store=rules.offline.output.store,
        reference=rules.reference.output.fields,
    output:
        f"{WORK}/variants.json",
    params:
        code=code("compare_variants.py"),
        grid=start_grid,
        variants=variants_named(config["studies"]["variants"]),
    log:
        f"{LOGS}/{{case}}/variants.log",
    benchmark:
        f"{LOGS}/{{case}}/variants.tsv"
    threads: 1
    resources:
        mem_mb=500,
        runtime=30,
    script:
        "../scripts/compare_variants.py"

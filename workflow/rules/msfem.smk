CONVERGENCE = config["studies"]["convergence"]


rule offline:
    """Solve the local problems of every patch, and keep them in a store."""
    input:
        unpack(case_inputs),
        code=code("solve_offline.py"),
    output:
        store=directory(f"{WORK}/store"),
    params:
        ladder=config["ladder"],
        layers=config["offline"]["layers"],
        grid=start_grid,
        elementary=config["method"]["equilibration"] == "vertices",
    log:
        f"{LOGS}/{{case}}/offline.log",
    threads: workflow.cores
    priority: 3
    resources:
        mem_mb=lambda wildcards, threads: 500 * threads,
    script:
        "../scripts/solve_offline.py"


rule online:
    """Solve the primal and every adjoint problem on the starting mesh, with one factorisation."""
    input:
        unpack(case_inputs),
        store=rules.offline.output.store,
        code=code("solve_online.py"),
    output:
        solution=f"{WORK}/online.npz",
    params:
        grid=start_grid,
        start=START,
    log:
        f"{LOGS}/{{case}}/online.log",
    resources:
        mem_mb=300,
    script:
        "../scripts/solve_online.py"


rule convergence:
    """Measure the error of each variant against H and against ε, on a periodic medium."""
    input:
        problem=CONVERGENCE["problem"],
        code=code("study_convergence.py"),
    output:
        f"{RESULTS}/work/convergence.json",
    params:
        grid=CONVERGENCE["grid"],
        variants=variants_named(CONVERGENCE["variants"]),
        in_H=CONVERGENCE["in_H"],
        in_eps=CONVERGENCE["in_eps"],
    log:
        f"{LOGS}/convergence.log",
    resources:
        mem_mb=2500,
    script:
        "../scripts/study_convergence.py"

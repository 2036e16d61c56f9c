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
    log:
        f"{LOGS}/{{case}}/offline.log",
    threads: workflow.cores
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
        ladder=config["ladder"],
    log:
        f"{LOGS}/{{case}}/online.log",
    resources:
        mem_mb=300,
    script:
        "../scripts/solve_online.py"

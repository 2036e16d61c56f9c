CONVERGENCE = config["studies"]["convergence"]


rule offline_shard:
    """Solve the local problems of one shard of the patches."""
    input:
        unpack(case_inputs),
    output:
        directory(f"{WORK}/shards/{{shard}}"),
    params:
        code=code("solve_offline.py"),
        shards=config["shards"],
        levels=config["ladder"],
        layers=config["offline"]["layers"],
        grid=start_grid,
        elementary=config["method"]["equilibration"] == "vertices",
    log:
        f"{LOGS}/{{case}}/offline-{{shard}}.log",
    benchmark:
        f"{LOGS}/{{case}}/offline-{{shard}}.tsv"
    priority: 3
    threads: 1
    resources:
        mem_mb=400,
        runtime=30,
    script:
        "../scripts/solve_offline.py"


rule offline:
    """Gather the shards into one store."""
    input:
        shards=expand(rules.offline_shard.output, shard=SHARDS, allow_missing=True),
    output:
        store=directory(f"{WORK}/store"),
    log:
        f"{LOGS}/{{case}}/offline.log",
    benchmark:
        f"{LOGS}/{{case}}/offline.tsv"
    localrule: True
    priority: 3
    threads: 1
    resources:
        mem_mb=200,
        runtime=10,
    script:
        "../scripts/gather_shards.py"


rule online:
    """Solve the primal and every adjoint problem on the starting mesh, with one factorisation."""
    input:
        unpack(case_inputs),
        store=rules.offline.output.store,
    output:
        solution=f"{WORK}/online.npz",
    params:
        code=code("solve_online.py"),
        grid=start_grid,
        start=START,
    log:
        f"{LOGS}/{{case}}/online.log",
    benchmark:
        f"{LOGS}/{{case}}/online.tsv"
    threads: 1
    resources:
        mem_mb=300,
        runtime=10,
    script:
        "../scripts/solve_online.py"


rule convergence:
    """Measure the error of each variant against H and against ε, on a periodic medium."""
    input:
        problem=CONVERGENCE["problem"],
    output:
        f"{RESULTS}/work/convergence.json",
    params:
        code=code("study_convergence.py"),
        grid=CONVERGENCE["grid"],
        variants=variants_named(CONVERGENCE["variants"]),
        in_H=CONVERGENCE["in_H"],
        in_eps=CONVERGENCE["in_eps"],
    log:
        f"{LOGS}/convergence.log",
    benchmark:
        f"{LOGS}/convergence.tsv"
    threads: 1
    resources:
        mem_mb=2000,
        runtime=30,
    script:
        "../scripts/study_convergence.py"

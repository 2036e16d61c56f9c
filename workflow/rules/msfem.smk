CONVERGENCE = config["studies"]["convergence"]


def medium_case(wildcards):
    return next(case for case, medium in MEDIA.items() if medium == wildcards.medium)


def medium_shards(pattern):
    return lambda wildcards: expand(pattern, medium=MEDIA[wildcards.case], shard=SHARDS)


rule offline_shard:
    """Assemble the matrices and solve the local problems of one shard of a medium's patches."""
    input:
        # The medium's name changes with all that matters here. Loads and goals do not.
        problem=lambda wildcards: ancient(str(CASE_FILES[medium_case(wildcards)])),
    output:
        store=directory(f"{RESULTS}/work/media/{{medium}}/shard-{{shard}}"),
        cost=f"{RESULTS}/work/media/{{medium}}/cost-{{shard}}.json",
    params:
        code=code("solve_offline.py"),
        shards=config["shards"],
        levels=config["ladder"],
        layers=config["offline"]["layers"],
        grid=lambda wildcards: START_GRIDS[medium_case(wildcards)],
        elementary=config["method"]["equilibration"] == "vertices",
    log:
        f"{LOGS}/media/{{medium}}/offline-{{shard}}.log",
    benchmark:
        f"{LOGS}/media/{{medium}}/offline-{{shard}}.tsv"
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
        shards=medium_shards(rules.offline_shard.output.store),
        costs=medium_shards(rules.offline_shard.output.cost),
    output:
        store=directory(f"{WORK}/store"),
        cost=f"{WORK}/offline.json",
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
        mem_mb=1200,
        runtime=30,
    script:
        "../scripts/study_convergence.py"

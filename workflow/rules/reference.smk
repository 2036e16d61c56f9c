rule reference:
    """Certify every goal by direct fine solves, far more tightly than MsFEM is asked to."""
    input:
        unpack(case_inputs),
    output:
        rows=f"{WORK}/reference.json",
        fields=f"{WORK}/reference.npz",
    params:
        code=code("solve_reference.py"),
        **config["reference"],
    log:
        f"{LOGS}/{{case}}/reference.log",
    benchmark:
        f"{LOGS}/{{case}}/reference.tsv"
    priority: 2
    threads: 1
    resources:
        mem_mb=1500,
        runtime=30,
    script:
        "../scripts/solve_reference.py"

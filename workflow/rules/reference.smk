rule reference:
    """Certify every goal by direct fine solves, far more tightly than MsFEM is asked to."""
    input:
        unpack(case_inputs),
        code=code("solve_reference.py"),
    output:
        f"{WORK}/reference.json",
    params:
        **config["reference"],
    log:
        f"{LOGS}/{{case}}/reference.log",
    resources:
        mem_mb=3300,
    script:
        "../scripts/solve_reference.py"

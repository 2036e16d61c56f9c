SCALES = config["studies"]["scales"]


rule race:
    """Time `certify` on the goals of a case, from scratch for each tolerance."""
    input:
        unpack(case_inputs),
        code=code("time_certify.py"),
    output:
        f"{WORK}/race.json",
    params:
        **config["studies"]["race"],
    log:
        f"{LOGS}/{{case}}/race.log",
    benchmark:
        f"{LOGS}/{{case}}/race.tsv"
    threads: 1
    resources:
        mem_mb=400,
        runtime=30,
    script:
        "../scripts/time_certify.py"


rule scales:
    """Time a guaranteed goal against ε, by patches and by a direct solve."""
    input:
        problem=SCALES["problem"],
        code=code("study_scales.py"),
    output:
        f"{RESULTS}/work/scales.json",
    params:
        inverse_eps=SCALES["inverse_eps"],
        max_unknowns=SCALES["max_unknowns"],
    log:
        f"{LOGS}/scales.log",
    benchmark:
        f"{LOGS}/scales.tsv"
    threads: 1
    resources:
        mem_mb=2000,
        runtime=30,
    script:
        "../scripts/study_scales.py"

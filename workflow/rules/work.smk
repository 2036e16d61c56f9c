SCALES = config["studies"]["scales"]


rule race:
    """Time `certify` on the goals of a case, from scratch for each tolerance."""
    input:
        unpack(case_inputs),
    output:
        f"{WORK}/race.json",
    params:
        code=code("time_certify.py"),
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
    output:
        f"{RESULTS}/work/scales.json",
    params:
        code=code("study_scales.py"),
        inverse_eps=SCALES["inverse_eps"],
        max_unknowns=SCALES["max_unknowns"],
    log:
        f"{LOGS}/scales.log",
    benchmark:
        f"{LOGS}/scales.tsv"
    threads: 1
    resources:
        mem_mb=1500,
        runtime=30,
    script:
        "../scripts/study_scales.py"

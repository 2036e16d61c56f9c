rule adapt_goal:
    """Adapt H_K, d_K and h_K until the bound on one goal's error meets the tolerance."""
    input:
        unpack(case_inputs),
        store=rules.offline.output.store,
        handbooks=[rules.bounds.output.handbook],
    output:
        history=f"{WORK}/goal-{{goal}}/domain/history.json",
        mesh=f"{WORK}/goal-{{goal}}/domain/mesh.npz",
    params:
        code=code("run_loop.py"),
        goal=goal_name,
        enrichment="domain",
        levels=config["ladder"],
        handbook=config["handbook"],
        method=config["method"],
        caps=config["caps"]["goal"],
    log:
        f"{LOGS}/{{case}}/adapt-goal-{{goal}}-domain.log",
    benchmark:
        f"{LOGS}/{{case}}/adapt-goal-{{goal}}-domain.tsv"
    threads: 1
    resources:
        mem_mb=2000,
        runtime=30,
    script:
        "../scripts/run_loop.py"


def partial_caps(wildcards):
    caps = config["caps"]["partial"]
    lower = config["caps"]["none"] if wildcards.enrichment == "none" else {}
    return {key: min(cap, lower.get(key, cap)) for key, cap in caps.items()}


rule adapt_partial:
    """Adapt for one goal with no handbook, or with one that is cut off near the goal."""
    input:
        unpack(case_inputs),
        store=rules.offline.output.store,
    output:
        history=f"{WORK}/goal-{{goal}}/{{enrichment}}/history.json",
        mesh=f"{WORK}/goal-{{goal}}/{{enrichment}}/mesh.npz",
    params:
        code=code("run_loop.py"),
        goal=goal_name,
        enrichment=lambda wildcards: wildcards.enrichment,
        levels=config["ladder"],
        handbook=config["handbook"],
        method=config["method"],
        caps=partial_caps,
    log:
        f"{LOGS}/{{case}}/adapt-goal-{{goal}}-{{enrichment}}.log",
    benchmark:
        f"{LOGS}/{{case}}/adapt-goal-{{goal}}-{{enrichment}}.tsv"
    threads: 1
    resources:
        mem_mb=2000,
        runtime=30,
    script:
        "../scripts/run_loop.py"


def energy_memory(wildcards):
    """The energy loop's memory in MB. It ends with most patches on the top level."""
    hierarchy = GridHierarchy(PROBLEMS[wildcards.case], config["ladder"])
    return 1300 + hierarchy.patches * hierarchy.grid(0, hierarchy.top).size // 320


rule adapt_energy:
    """Adapt for the energy norm, and bound every goal on each mesh."""
    input:
        unpack(case_inputs),
        store=rules.offline.output.store,
        handbooks=lambda wildcards: goals_of(wildcards.case, rules.bounds.output.handbook),
        reference=rules.reference.output.fields,
    output:
        history=f"{WORK}/energy/history.json",
        mesh=f"{WORK}/energy/mesh.npz",
    params:
        code=code("run_loop.py"),
        goal=None,
        enrichment="domain",
        levels=config["ladder"],
        handbook={"max_unknowns": 0},  # as E falls, the same handbooks give narrower intervals
        method=config["method"],
        caps=config["caps"]["energy"],
    log:
        f"{LOGS}/{{case}}/adapt-energy.log",
    benchmark:
        f"{LOGS}/{{case}}/adapt-energy.tsv"
    priority: 1  # the longest jobs start first
    threads: 1
    resources:
        mem_mb=energy_memory,
        runtime=30,
    script:
        "../scripts/run_loop.py"


def histories(case):
    """The history files of all the loops of a case."""
    pattern = f"{WORK}/goal-{{goal}}/{{enrichment}}/history.json"
    patterns = expand(pattern, enrichment=config["enrichments"], allow_missing=True)
    return goals_of(case, patterns) + expand(rules.adapt_energy.output.history, case=case)

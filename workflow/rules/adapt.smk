def caps_of(enrichment):
    """The limits of a goal's loop. One with no handbook has those of `partial` and of `none`."""
    if enrichment == "domain":
        return config["caps"]["goal"]
    lower = config["caps"]["none"] if enrichment == "none" else {}
    return {key: min(cap, lower.get(key, cap)) for key, cap in config["caps"]["partial"].items()}


def loop_memory(wildcards):
    """A loop's memory in MB. It may end with most patches on a fine level."""
    hierarchy = GridHierarchy(PROBLEMS[wildcards.case], config["ladder"])
    return 1300 + hierarchy.patches * hierarchy.grid(0, hierarchy.top).size // 285


def handbooks(wildcards):
    return goals_of(wildcards.case, rules.bounds.output.handbook)


rule adapt_goal:
    """Adapt H_K, d_K and h_K until the bound on a goal's error meets the tolerance.

    A case's loops, one for each goal and enrichment, share a job and so the local problems.
    """
    input:
        unpack(case_inputs),
        store=rules.offline.output.store,
        handbooks=handbooks,
    output:
        history=f"{WORK}/goals/history.json",
        meshes=directory(f"{WORK}/goals/meshes"),
    params:
        code=code("adapt_goals.py"),
        caps={str(enrichment): caps_of(enrichment) for enrichment in config["enrichments"]},
        levels=config["ladder"],
        handbook=config["handbook"],
        method=config["method"],
    log:
        f"{LOGS}/{{case}}/adapt-goals.log",
    benchmark:
        f"{LOGS}/{{case}}/adapt-goals.tsv"
    priority: 1  # the longest jobs start first
    threads: 1
    resources:
        mem_mb=loop_memory,
        runtime=60,
    script:
        "../scripts/adapt_goals.py"


rule adapt_energy:
    """Adapt for the energy norm, and bound every goal on each mesh."""
    input:
        unpack(case_inputs),
        store=rules.offline.output.store,
        handbooks=handbooks,
        reference=rules.reference.output.fields,
    output:
        history=f"{WORK}/energy/history.json",
        mesh=f"{WORK}/energy/mesh.npz",
    params:
        code=code("adapt_energy.py"),
        levels=config["ladder"],
        method=config["method"],
        caps=config["caps"]["energy"],
    log:
        f"{LOGS}/{{case}}/adapt-energy.log",
    benchmark:
        f"{LOGS}/{{case}}/adapt-energy.tsv"
    priority: 1
    threads: 1
    resources:
        mem_mb=loop_memory,
        runtime=30,
    script:
        "../scripts/adapt_energy.py"


HISTORIES = [rules.adapt_goal.output.history, rules.adapt_energy.output.history]

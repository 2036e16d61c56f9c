rule adapt_goal:
    """Adapt H_K, d_K and h_K until the bound on one goal's error meets the tolerance."""
    input:
        unpack(case_inputs),
        store=rules.offline.output.store,
        handbooks=[rules.bounds.output.handbook],
        code=code("run_loop.py"),
    output:
        history=f"{WORK}/goal-{{goal}}/history.json",
        mesh=f"{WORK}/goal-{{goal}}/mesh.npz",
    params:
        goal=goal_name,
        ladder=config["ladder"],
        handbook=config["handbook"],
        settings=config["adapt"] | config["caps"]["goal"],
    log:
        f"{LOGS}/{{case}}/adapt-goal-{{goal}}.log",
    resources:
        mem_mb=3300,
    script:
        "../scripts/run_loop.py"


rule adapt_energy:
    """The same loop for the energy norm. It bounds every goal on its meshes too."""
    input:
        unpack(case_inputs),
        store=rules.offline.output.store,
        handbooks=lambda wildcards: goals_of(wildcards.case, rules.bounds.output.handbook),
        code=code("run_loop.py"),
    output:
        history=f"{WORK}/energy/history.json",
        mesh=f"{WORK}/energy/mesh.npz",
    params:
        goal=None,
        ladder=config["ladder"],
        handbook=config["handbook"],
        settings=config["adapt"] | config["caps"]["energy"],
    log:
        f"{LOGS}/{{case}}/adapt-energy.log",
    priority: 1  # the longest jobs start first
    resources:
        mem_mb=3300,
    script:
        "../scripts/run_loop.py"

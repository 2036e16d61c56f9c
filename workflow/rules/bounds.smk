rule bounds:
    """Bound one goal of the starting solution, and keep the handbook that made the bound sharp."""
    input:
        unpack(case_inputs),
        store=rules.offline.output.store,
        solution=rules.online.output.solution,
        code=code("bound_goal.py"),
    output:
        bound=f"{WORK}/goal-{{goal}}/bound.json",
        handbook=f"{WORK}/goal-{{goal}}/handbook.npz",
    params:
        goal=goal_name,
        ladder=config["ladder"],
        handbook=config["handbook"],
    log:
        f"{LOGS}/{{case}}/bounds-{{goal}}.log",
    resources:
        mem_mb=3300,
    script:
        "../scripts/bound_goal.py"

TABLES = "history references effectivity extents estimates variants cost stages convergence race scales".split()


rule tables:
    """Measure all runs against the references, and write the tables and the replication page."""
    input:
        references=each_case(rules.reference.output.rows),
        starts=each_goal(rules.bounds.output.rows),
        variants=each_case(rules.variants.output),
        runs=each_case(HISTORIES),
        stores=each_case(rules.offline.output.cost),
        convergence=rules.convergence.output,
        race=each_case(rules.race.output),
        scales=rules.scales.output,
        paper="config/paper_claims.csv",
        template="workflow/report/replication.template.md",
    output:
        **{name: captioned(f"{RESULTS}/tables/{name}.csv", f"table_{name}", "Tables") for name in TABLES},
        # A run into another directory leaves the docs alone.
        page=captioned(
            f"{'docs' if RESULTS == 'results' else RESULTS}/replication.md", "replication", "Tables"
        ),
    params:
        code=code("write_tables.py"),
    log:
        f"{LOGS}/tables.log",
    benchmark:
        f"{LOGS}/tables.tsv"
    threads: 1
    resources:
        mem_mb=300,
        runtime=10,
    script:
        "../scripts/write_tables.py"

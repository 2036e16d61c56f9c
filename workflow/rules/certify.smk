from msfem.api.problems import read_unchecked

if config["problem"]:
    with refusing():
        # A problem that needs several ranks is too large to be checked here.
        read = read_problem if config["ranks"] == 1 else read_unchecked
        OWN_FILES = [str(file) for file in read(config["problem"]).data_files]
    # Braces in a file's name would read as wildcards.
    OWN = f"{RESULTS}/certify/{quote(Path(config['problem']).stem, safe='')}"

    def own_inputs(wildcards):
        return {"problem": config["problem"], "data": OWN_FILES}


if config["problem"] and config["ranks"] > 1:

    rule certify:
        """Solve and bound a volume under MPI, with a slab of it on each rank."""
        input:
            unpack(own_inputs),
        output:
            result=f"{OWN}/result.json",
        params:
            code=code("certify_on_ranks.py"),
        log:
            f"{OWN}/logs/certify.log",
        benchmark:
            f"{OWN}/logs/certify.tsv"
        resources:
            mpi="mpiexec",
            tasks=config["ranks"],
            mem_mb=4000,
            runtime=60,
        script:
            "../scripts/certify_on_ranks.py"

elif config["problem"]:

    rule certify_plan:
        """Do what all shards need: find the patches that are alike, or do the first solve."""
        input:
            unpack(own_inputs),
        output:
            directory(f"{OWN}/plan"),
        params:
            code=code("prepare_problem.py"),
        log:
            f"{OWN}/logs/plan.log",
        benchmark:
            f"{OWN}/logs/plan.tsv"
        threads: 2
        resources:
            mem_mb=1000,
            runtime=60,
        script:
            "../scripts/prepare_problem.py"

    rule certify_shard:
        """Solve the local problems of one shard of the patches or tiles."""
        input:
            unpack(own_inputs),
            plan=rules.certify_plan.output,
        output:
            directory(f"{OWN}/shards/{{shard}}"),
        params:
            code=code("prepare_problem.py"),
            shards=config["shards"],
        log:
            f"{OWN}/logs/shard-{{shard}}.log",
        benchmark:
            f"{OWN}/logs/shard-{{shard}}.tsv"
        threads: 1
        resources:
            mem_mb=1000,
            runtime=60,
        script:
            "../scripts/prepare_problem.py"

    use rule offline as certify_gather with:
        input:
            shards=expand(rules.certify_shard.output, shard=SHARDS),
        output:
            store=directory(f"{OWN}/store"),
        log:
            f"{OWN}/logs/gather.log",
        benchmark:
            f"{OWN}/logs/gather.tsv"

    rule certify:
        """Solve and bound on the gathered store, and refine from there if need be."""
        input:
            unpack(own_inputs),
            store=rules.certify_gather.output.store,
        output:
            result=f"{OWN}/result.json",
        params:
            code=code("certify_problem.py"),
        log:
            f"{OWN}/logs/certify.log",
        benchmark:
            f"{OWN}/logs/certify.tsv"
        threads: 2
        resources:
            mem_mb=4000,
            runtime=60,
        script:
            "../scripts/certify_problem.py"

GALLERY = config["gallery"]


rule samples:
    """Generate the image, the volume and the map that the manual's examples read."""
    input:
        valley="config/gallery/valley.yaml",
    output:
        rock=f"{RESULTS}/samples/rock.png",
        scan=f"{RESULTS}/samples/scan.tif",
        map=f"{RESULTS}/samples/valley.png",
        valley=f"{RESULTS}/samples/valley.yaml",
    params:
        code=code("make_samples.py"),
        seed=GALLERY["seed"],
        cells=GALLERY["cells"],
    log:
        f"{LOGS}/samples.log",
    benchmark:
        f"{LOGS}/samples.tsv"
    threads: 1
    resources:
        mem_mb=300,
        runtime=10,
    script:
        "../scripts/make_samples.py"


# The first of each picture's files is the one that is solved.
PICTURES = {
    "rock": [rules.samples.output.rock],
    "scan": [rules.samples.output.scan],
    "valley": [rules.samples.output.valley, rules.samples.output.map],
    "periodic": ["config/gallery/periodic.yaml"],
    "aquifer": ["src/msfem/cli/examples/aquifer.yaml"],
    "unit-cell": ["src/msfem/cli/examples/unit-cell.yaml"],
}


rule gallery:
    """Bound the goals of one of the manual's examples, and draw it."""
    input:
        lambda wildcards: PICTURES[wildcards.picture],
    output:
        figure=captioned(f"{FIGURES}/gallery/{{picture}}.png", "gallery", "Gallery"),
        result=f"{RESULTS}/work/gallery-{{picture}}.json",
    wildcard_constraints:
        picture="|".join(PICTURES),
    params:
        code=code("draw_gallery.py"),
        tolerance=lambda wildcards: GALLERY["tolerances"][wildcards.picture],
    log:
        f"{LOGS}/gallery-{{picture}}.log",
    benchmark:
        f"{LOGS}/gallery-{{picture}}.tsv"
    threads: 1
    resources:
        mem_mb=1000,
        runtime=10,
    script:
        "../scripts/draw_gallery.py"

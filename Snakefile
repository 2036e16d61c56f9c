"""Regenerate results/: `snakemake --cores 4`. docs/workflow.md describes each stage."""


configfile: "config/config.yaml"


report: "workflow/report/workflow.rst"


include: "workflow/rules/common.smk"
include: "workflow/rules/reference.smk"  # the truth, with a certificate of its own
include: "workflow/rules/msfem.smk"  # section 2: offline bases, online solves, convergence
include: "workflow/rules/bounds.smk"  # sections 3 and 4: guaranteed bounds
include: "workflow/rules/adapt.smk"  # section 5: the adaptive loops
include: "workflow/rules/work.smk"  # what `certify` takes for the same guarantee
include: "workflow/rules/tables.smk"  # section 6: the replication
include: "workflow/rules/figures.smk"
include: "workflow/rules/gallery.smk"  # beyond the paper: an image, a volume, an aquifer
include: "workflow/rules/certify.smk"  # a problem of your own, in shards


rule all:
    default_target: True
    input:
        rules.tables.output,
        rules.draw_studies.output,
        rules.draw_work.output,
        each_case(rules.draw_fields.output),
        each_case(rules.draw_steps.output),
        each_goal(rules.draw_meshes.output),
        # The tables and figures are committed, and so look up to date in a fresh clone.
        # These files are not, and asking for them makes a clone compute everything.
        rules.convergence.output,
        rules.scales.output,
        expand(rules.gallery.output, picture=GALLERY["pictures"]),
        each_case(rules.race.output),
        each_case(rules.reference.output),
        each_case(rules.variants.output),
        each_case(HISTORIES),

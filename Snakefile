"""Regenerate results/: `snakemake --cores 4`. docs/workflow.md describes each stage."""


configfile: "config/config.yaml"


include: "workflow/rules/common.smk"
include: "workflow/rules/reference.smk"  # the truth, with a certificate of its own
include: "workflow/rules/msfem.smk"  # section 2: offline bases, online solves
include: "workflow/rules/bounds.smk"  # sections 3 and 4: guaranteed bounds
include: "workflow/rules/adapt.smk"  # section 5: the adaptive loops
include: "workflow/rules/report.smk"  # section 6: tables and figures


rule all:
    default_target: True
    input:
        rules.tables.output,
        each_goal(rules.figure.output),
        # The tables and figures are committed, and so look up to date in a fresh clone.
        # These files are not, and asking for them makes a clone compute everything.
        each_case(rules.reference.output),
        each_goal(rules.adapt_goal.output),
        each_case(rules.adapt_energy.output),

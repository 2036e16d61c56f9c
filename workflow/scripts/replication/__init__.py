"""What the workflow's scripts share: the studies, tables and figures of the paper's section 6."""

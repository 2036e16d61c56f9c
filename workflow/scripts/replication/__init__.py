"""The tables and figures of the replication (paper, section 6)."""

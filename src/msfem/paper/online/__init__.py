"""The coarse problems of MsFEM (paper, section 2)."""

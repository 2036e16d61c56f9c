"""The local problems of MsFEM (paper, section 2.2)."""

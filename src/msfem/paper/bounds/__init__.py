"""Admissible pairs, handbooks and estimates for MsFEM (paper, sections 3 and 4)."""

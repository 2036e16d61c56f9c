"""The adaptive loop (paper, section 5)."""

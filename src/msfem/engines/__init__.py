"""Each engine turns a problem into admissible pairs, and refines them when asked."""

"""Admissible pairs, and the guaranteed bounds that they give."""

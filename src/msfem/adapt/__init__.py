"""Indicators, marking, and the drivers that refine until a tolerance is met."""

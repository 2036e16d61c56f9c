"""Saved results, tables and figures."""

"""Formulas as mathematics: their parsing, their values, and proved enclosures of them."""

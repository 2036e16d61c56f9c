"""What is stated: geometry, fields, formulas, loads and goals. It reads no file."""

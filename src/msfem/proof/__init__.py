"""From admissible pairs to intervals. It knows no engine. docs/proof.md is its summary."""

"""The narrower view of a problem that the plane engines and the paper's method work on."""

"""`certify` and `upscale`: the choice of an engine, the refinement loop, results and pictures."""

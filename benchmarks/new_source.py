"""The first solve of a problem, then other sources on its offline work. Imports are not timed."""

import json
import sys
import time
from statistics import median

from msfem import OfflineStore, certify, read_problem

started = time.perf_counter()
problem = read_problem(sys.argv[1])
store = OfflineStore()
assert certify(problem, store=store).converged
first = time.perf_counter() - started
later = []
for k in range(1, 10):
    started = time.perf_counter()
    assert certify(problem.with_source(f"exp(-((x - {k}/20)^2 + y^2))"), store=store).converged
    later.append(time.perf_counter() - started)
print(json.dumps({"first": first, "later": median(later)}))

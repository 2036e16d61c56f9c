"""Send all that a workflow script says, its traceback included, to the rule's log."""

import logging
import sys
from pathlib import Path


def log_to(path: str | Path) -> logging.Logger:
    """The library's logger, which from now on writes to this file, as `print` does."""
    sys.stdout = sys.stderr = Path(path).open("w", buffering=1, encoding="utf-8")  # noqa: SIM115
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(logging.Formatter("%(asctime)s %(message)s", "%H:%M:%S"))
    log = logging.getLogger("msfem")
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    log.propagate = False
    return log

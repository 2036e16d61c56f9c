"""The `msfem` command. docs/command.md is the reference."""

import logging
import os
import sys
import time
from collections.abc import Sequence

from msfem.cli.arguments import parsed
from msfem.cli.status import BAD_INPUT, INTERNAL_ERROR, INTERRUPTED
from msfem.problem.errors import InadmissiblePair, ProblemError


def main(argv: Sequence[str] | None = None) -> int:
    started = time.monotonic()
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # before NumPy starts threads of no use
    logging.basicConfig(format="%(message)s")
    logging.getLogger("msfem").setLevel(logging.INFO)
    for stream in (sys.stdout, sys.stderr):  # a name may not fit the terminal's encoding
        getattr(stream, "reconfigure", dict)(errors="backslashreplace")
    try:
        arguments = parsed(argv)
        # Each command imports only what it needs.
        if arguments.command in ("certify", "upscale"):
            from msfem.cli.solving import solve

            return solve(arguments, started)
        from msfem.cli.preparing import check, init

        return (init if arguments.command == "init" else check)(arguments)
    except ProblemError as error:
        print(f"msfem: {error}", file=sys.stderr)
        return BAD_INPUT
    except OSError as error:
        print(f"msfem: {error.filename or 'output'}: {error.strerror}", file=sys.stderr)
        return BAD_INPUT
    except InadmissiblePair as error:
        print(f"msfem: internal error, so no interval is given: {error}", file=sys.stderr)
        return INTERNAL_ERROR
    except KeyboardInterrupt:
        print("msfem: interrupted", file=sys.stderr)
        return INTERRUPTED

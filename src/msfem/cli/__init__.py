"""The `msfem` command. docs/command.md is the reference."""

import logging
import os
import time
from collections.abc import Sequence

from msfem import limits
from msfem.cli import launch, streams
from msfem.cli.arguments import parsed
from msfem.cli.status import BAD_INPUT, DONE, INTERNAL_ERROR, INTERRUPTED, LIMIT_REACHED
from msfem.errors import InadmissiblePair, ProblemError
from msfem.limits.deadline import has_abandoned_work

_NUMPY_ADDRESSES = 130e6  # the bytes of address space that importing NumPy maps


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command with these arguments, or else the process's own, and return its status."""
    started = time.monotonic()
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # before NumPy starts threads of no use
    streams.prepare()
    is_first = launch.rank_and_size()[0] == 0
    if not is_first:  # the first rank speaks for all, and is told of their errors
        streams.silence()
    logging.basicConfig(format="%(message)s")
    logging.getLogger("msfem").setLevel(logging.INFO)
    try:
        status = _status(argv, started)
    finally:
        streams.flush()
    if argv is None and has_abandoned_work():
        os._exit(status)  # an orderly exit would wait for the library's call to end
    return status if is_first else DONE


def _status(argv: Sequence[str] | None, started: float) -> int:
    """Run the command, and turn each expected failure into one message."""
    try:
        with limits.allocating():
            return _run(argv, started)
    except ProblemError as error:
        streams.complain(f"msfem: {error}")
        return BAD_INPUT
    except OSError as error:
        streams.complain(f"msfem: {error.filename or 'output'}: {error.strerror}")
        return BAD_INPUT
    except limits.LimitReached as error:
        streams.complain(f"msfem: {error}")
        return LIMIT_REACHED
    except InadmissiblePair as error:
        streams.complain(f"msfem: internal error, so no interval is given: {error}")
        return INTERNAL_ERROR
    except KeyboardInterrupt:
        streams.complain("msfem: interrupted")
        return INTERRUPTED


def _run(argv: Sequence[str] | None, started: float) -> int:
    arguments = parsed(argv)
    limits.reserve_address_space(_NUMPY_ADDRESSES)
    # Each command imports only what it needs.
    if arguments.command in ("certify", "upscale"):
        from msfem.cli.solving import solve

        return solve(arguments, started)
    if launch.rank_and_size()[0]:
        return DONE
    from msfem.cli.preparing import check, init

    return init(arguments) if arguments.command == "init" else check(arguments)

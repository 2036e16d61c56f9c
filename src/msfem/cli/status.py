"""The command's exit statuses."""

DONE = 0
INTERNAL_ERROR = 1
BAD_INPUT = 2
LIMIT_REACHED = 3
INTERRUPTED = 130

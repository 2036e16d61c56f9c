"""The command's exit statuses."""

DONE, BAD_INPUT, LIMIT_REACHED, INTERRUPTED = 0, 2, 3, 130
INTERNAL_ERROR = 1

"""Answer a mistyped option of a public function with the name that was meant."""

import inspect
from collections.abc import Callable, Sequence
from functools import wraps
from typing import ParamSpec, TypeVar

from msfem.errors import option_suggestion

P = ParamSpec("P")
T = TypeVar("T")


def with_known_keywords(more: Sequence[str] = ()) -> Callable[[Callable[P, T]], Callable[P, T]]:
    """Make a function refuse any keyword but those of its signature, and some `more`."""

    def decorate(function: Callable[P, T]) -> Callable[P, T]:
        parameters = inspect.signature(function).parameters.values()
        known = [*(each.name for each in parameters if each.kind != each.VAR_KEYWORD), *more]

        @wraps(function)
        def checked(*arguments: P.args, **keywords: P.kwargs) -> T:
            for name in keywords:
                if name not in known:
                    raise TypeError(
                        f"{function.__name__}() got an unexpected keyword argument '{name}'; "
                        + option_suggestion(name, known)
                    )
            return function(*arguments, **keywords)

        return checked

    return decorate

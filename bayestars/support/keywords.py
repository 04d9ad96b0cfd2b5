"""A mistyped keyword is refused by the function that was called, not by one that it calls."""

from __future__ import annotations

import difflib
import functools
import inspect
from collections.abc import Callable
from typing import Any, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])


def _keywords(function: Callable[..., Any]) -> set[str]:
    parameters = inspect.signature(function).parameters.values()
    own = {one.name for one in parameters if one.kind != one.VAR_KEYWORD}
    return own | getattr(function, "_passed_on", set())


def passes_keywords_to(target: Callable[..., Any]) -> Callable[[Function], Function]:
    """For a function whose ``**keywords`` go on to `target`."""

    def decorate(function: Function) -> Function:
        allowed, name = _keywords(function) | _keywords(target), function.__qualname__

        @functools.wraps(function)
        def checked(*arguments: Any, **keywords: Any) -> Any:
            for unknown in sorted(keywords.keys() - allowed):
                near = difflib.get_close_matches(unknown, sorted(allowed - {"self"}), 1)
                raise TypeError(
                    f"{name.removesuffix('.__init__')}() got an unexpected keyword argument "
                    f"{unknown!r}." + "".join(f" Did you mean {word!r}?" for word in near)
                )
            return function(*arguments, **keywords)

        vars(checked)["_passed_on"] = allowed
        return cast(Function, checked)

    return decorate

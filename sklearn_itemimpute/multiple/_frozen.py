"""Keep scikit-learn's ``FrozenEstimator`` from refitting through a method that it does not know."""

import inspect
from collections.abc import Callable
from types import MethodType
from typing import Any, TypeVar, cast

from sklearn.frozen import FrozenEstimator

Method = TypeVar("Method", bound=Callable[..., Any])


def unless_frozen(replacement: Callable[..., Any]) -> Callable[[Method], Method]:
    """Decorate a method that fits: a ``FrozenEstimator`` gets the replacement in its place.

    A frozen estimator blocks ``fit`` and ``fit_transform``, but hands on every other method.
    """

    def decorate(method: Method) -> Method:
        return cast(Method, _UnlessFrozen(method, replacement))

    return decorate


class _UnlessFrozen:
    def __init__(self, method: Callable[..., Any], replacement: Callable[..., Any]) -> None:
        self.method = method
        self.replacement = replacement

    def __get__(self, estimator: Any, owner: type | None = None) -> Callable[..., Any]:
        if estimator is None:
            return self.method
        # The estimator is not told that it was frozen. Only who asks for the method shows that.
        frame = inspect.currentframe()
        asker = frame.f_back if frame else None
        is_handed_on = asker is not None and asker.f_code.co_name == "__getattr__"
        if asker and is_handed_on and isinstance(asker.f_locals.get("self"), FrozenEstimator):
            return MethodType(self.replacement, estimator)
        return MethodType(self.method, estimator)

"""Classes and functions named by `_target_`, with their arguments."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

from mice.errors import InputError


@dataclass(frozen=True)
class Target:
    """Calls `_target_` with the other keys. Unlike Hydra's `instantiate`, it imports on first
    use, passes plain values, and lets an InputError through as it is."""

    group: str
    config: Mapping[str, Any]

    def resolve(self) -> Any:
        from hydra.utils import get_object

        name = self.config.get("_target_")
        try:
            return get_object(str(name))
        except (ImportError, ValueError) as error:
            remedy = "Install its package, or put its folder on PYTHONPATH."
            raise InputError(f"Cannot import {self.group}._target_={name}. {remedy}") from error

    def __call__(self, **given: Any) -> Any:
        target = self.resolve()
        arguments = {key: value for key, value in self.config.items() if key != "_target_"}
        try:
            inspect.signature(target).bind(**arguments, **given)
        except TypeError as error:
            cause = f"The settings of {self.group} do not suit {self.config['_target_']}"
            raise InputError(f"{cause}: {error}.") from error
        return target(**arguments, **given)


def describe(factory: Callable[..., Any]) -> dict[str, Any] | None:
    """The config of a class, a `partial` of one or a `Target`; None if primitives cannot say it."""
    if isinstance(factory, Target):
        return dict(factory.config)
    keywords: dict[str, Any] = {}
    if isinstance(factory, partial) and not factory.args:
        keywords, factory = factory.keywords, factory.func
    if not inspect.isclass(factory) or "<" in factory.__qualname__ or not is_plain(keywords):
        return None
    return {"_target_": f"{factory.__module__}.{factory.__qualname__}", **keywords}


def is_plain(value: Any) -> bool:
    """Whether a checkpoint that holds it still loads with `weights_only`."""
    if type(value) in (dict, list, tuple):
        return all(map(is_plain, value.items() if isinstance(value, dict) else value))
    return type(value) in (bool, int, float, str, type(None)) or type(value).__name__ == "Tensor"

"""The public interface of the installed mice. Run on a release, it prints that release's record."""

import inspect
import json
from importlib import import_module
from importlib.resources import files
from pathlib import Path

import yaml

PACKAGES = ("mice", "mice.systems", "mice.readers", "mice.theory", "mice.ladder.critics")


def arguments(thing):
    """Each argument's name, after * if it is keyword-only, and before = if it is optional."""
    if not callable(thing) or (inspect.isclass(thing) and issubclass(thing, Exception)):
        return ""
    return " ".join(
        "*" * (each.kind == each.KEYWORD_ONLY) + name + "=" * (each.default is not each.empty)
        for name, each in inspect.signature(thing).parameters.items()
    )


def keys(config, prefix=""):
    for key, value in config.items():
        yield from keys(value, f"{prefix}{key}.") if isinstance(value, dict) else [f"{prefix}{key}"]


def record():
    names = {
        f"{package}.{name}": arguments(getattr(module, name))
        for package, module in ((each, import_module(each)) for each in PACKAGES)
        for name in module.__all__
    }
    conf = Path(str(files("mice.conf")))
    configs = {
        path.relative_to(conf).as_posix(): " ".join(keys(yaml.safe_load(path.read_text()) or {}))
        for path in sorted(conf.rglob("*.yaml"))
    }
    return {"names": names, "configs": configs}


if __name__ == "__main__":
    print(json.dumps(record(), indent=1))

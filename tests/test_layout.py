"""The package's shape, as the manual describes it."""

import graphlib
import re
from collections import defaultdict
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
MODULES = {path.relative_to(ROOT).with_suffix("").parts: path for path in ROOT.glob("mice/**/*.py")}


@pytest.mark.parametrize("depth", [2, 3])
def test_no_folders_import_each_other(depth):
    imports = defaultdict(set)
    for parts, path in MODULES.items():
        for name in re.findall(r"^\s*from (mice\.[\w.]+) import", path.read_text(), re.MULTILINE):
            imports[parts[:depth]] |= {tuple(name.split("."))[:depth]} - {parts[:depth]}
    assert len(list(graphlib.TopologicalSorter(imports).static_order())) > 10


def test_every_folder_is_on_the_map():
    folders = {parts[:-1] for parts in MODULES}
    page = (ROOT / "docs/extending.md").read_text(encoding="utf-8").partition("## The package")[2]
    assert {parts[1] for parts in folders if len(parts) > 1} <= set(re.findall(r"`(\w+)/`", page))


def test_nothing_is_named_in_a_private_language():
    private = {"pieces", "deal", "lanes", "bumps", "arms", "legs"}
    private |= {word.removesuffix("s") for word in private}
    for parts, path in MODULES.items():
        for name in re.findall(r"^\s*(?:def|class) (\w+)", path.read_text(), re.MULTILINE):
            words = {word.lower() for word in re.findall("[A-Za-z][a-z]*", name)}
            assert not words & private, (parts, name)


def test_only_the_sites_compare_the_name_of_a_kind():
    comparison = re.compile(r'kind (==|!=|in) \(?"(discrete|angle|real|direction)"')
    found = [p for p, path in MODULES.items() if comparison.search(path.read_text())]
    assert not [parts for parts in found if "sites" not in parts]

"""What docs/architecture.md says of the source's shape, beyond the layers that `lint-imports` holds."""

import ast
import graphlib
import re
import tomllib
from collections import Counter
from pathlib import Path

import grimp
import pytest

import torchdec
from torchdec.backends.choice import BACKENDS
from torchdec.kernels.compiler import cache
from torchdec.methods import Method
from torchdec.methods.auto.sparse import SparseAuto

ROOT, SOURCE = Path(__file__).parents[2], Path(torchdec.__file__).parent


@pytest.fixture(scope="module")
def imports():
    """Of each module, those inside functions and for annotations too."""
    graph = grimp.build_graph("torchdec", cache_dir=None)
    return {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}


def files_with(pattern, folder=""):
    paths = (SOURCE / folder).rglob("*.py")
    return {path.relative_to(SOURCE).as_posix() for path in paths if re.search(pattern, path.read_text("utf-8"))}


def test_no_files_import_each_other_in_a_circle(imports):
    assert len(list(graphlib.TopologicalSorter(imports).static_order())) == len(imports)


def test_the_integers_and_the_solver_know_nothing_of_multistart():
    assert not files_with(r"import.*multistart|multistart.* import", "kernels/integers")
    assert not files_with(r"(multistart|integers)\S* import", "kernels/nlp")


def test_only_the_compiler_s_folder_rests_on_numba_s_core():
    assert {name.rpartition("/")[0] for name in files_with(r"numba\.core|from numba import.*\bcore\b")} == {
        "kernels/compiler"
    }


def test_the_engine_names_no_method_s_class_and_no_back_end_s():
    kinds = [*Method.__subclasses__()]
    for kind in kinds:
        kinds += kind.__subclasses__()
    names = {each.__name__ for each in (*kinds, *BACKENDS) if each.__module__.startswith("torchdec.")}
    assert {"Auto", SparseAuto.__name__, "Evolution", "GA", "CpuBackend"} <= names
    for path in (SOURCE / "engine").glob("*.py"):
        nodes = ast.walk(ast.parse(path.read_text("utf-8")))
        assert not names & {getattr(node, field, None) for node in nodes for field in ("id", "name", "attr")}, path


def test_one_file_sets_the_phases_of_a_lane():
    assert files_with(r"\.phase\b[^=!\n]* = ", "kernels/multistart") == {"kernels/multistart/phases.py"}


def test_no_two_classes_share_a_name():
    names = Counter(re.findall(r"(?m)^class (\w+)", "".join(each.read_text("utf-8") for each in SOURCE.rglob("*.py"))))
    assert [name for name, count in names.items() if count > 1] == []


def test_a_kernel_s_cached_code_depends_on_every_file_of_kernels_that_it_imports(imports, monkeypatch):
    """Or else a changed helper would leave the old machine code in use."""
    digest, read = cache._source_digest.__wrapped__, []
    monkeypatch.setattr(cache, "_source_digest", lambda path: read.append(path) or "")

    def path_of(module):
        return SOURCE.parent.joinpath(*module.split(".")).with_suffix(".py")

    kernels = {module for module in imports if module.startswith("torchdec.kernels.") and path_of(module).exists()}
    assert len(kernels) > 50
    for module in kernels:
        read.clear()
        digest(path_of(module))
        assert set(read) == set(map(path_of, imports[module] & kernels)), module


def test_a_wheel_would_hold_every_package():
    """An editable install finds one that is not listed, so no other test would miss it."""
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]
    found = {
        ".".join([name, *path.parent.relative_to(ROOT / folder).parts])
        for name, folder in listed["package-dir"].items()
        for path in (ROOT / folder).rglob("*.py")
    }
    assert found <= set(listed["packages"])

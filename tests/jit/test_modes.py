"""The rules are the same with the JIT off, and with a Numba whose private names have changed."""

import ast
import sys

import pytest

from rsc_spark.jit.compiled_cache import FOLDERS_WITHOUT_KERNELS
from tests.support import brute_force
from tests.support.cases import PAPER_OPTIONS, PAPER_ROWS
from tests.support.processes import run
from tests.support.spark_fixtures import ROOT

PACKAGE = ROOT / "rsc_spark"
MINE = """
import rsc_spark as rsc
from tests.support.cases import events_table, rule_list
print([rule_list(rsc.mine(events_table(rows), **options)) for rows, options in {cases}])
"""
SMALL_KERNEL = """
from rsc_spark.jit.branchless import larger
from rsc_spark.jit.decorators import inline_kernel, kernel
double = inline_kernel(lambda value: 2 * value)
print(kernel(lambda value: larger(double(value), 0))(21))
"""
# Each of these changes Numba as a new release might, and leaves its public API working.
CHANGES = {
    "a class has moved": "import numba.core.ccallback; del numba.core.caching.NullCache",
    "a method is gone": "from numba.core.compiler import CompileResult; del CompileResult._rebuild",
    "a method gives more": (
        "from numba.core.compiler import CompileResult; old = CompileResult._reduce\n"
        "CompileResult._reduce = lambda self: (*old(self), None)"
    ),
    "an option is gone": "from numba.core.cpu import CPUTargetOptions; del CPUTargetOptions.__base__._nrt",
    "a constructor takes more": (
        "import numba.core.codegen as module\n"
        "class Library(module.JITCodeLibrary):\n"
        "    def __init__(self, codegen, name, new): ...\n"
        "module.JITCodeLibrary = Library"
    ),
}
NOTE = "cannot use its shortcuts with Numba"
DENSE_ROWS = [(key, item, item, key % 5) for key in range(20) for item in range(5) if (key + item) % 4]
CASES = [(PAPER_ROWS, PAPER_OPTIONS), (DENSE_ROWS, {"min_utility": 40})]


def printed_and_notes(script, folder, **environment):
    code, printed, notes = run([sys.executable, "-c", script], folder, NUMBA_CACHE_DIR=folder / "cache", **environment)
    assert code == 0, notes
    return ast.literal_eval(printed), notes


def test_the_rules_are_right_with_the_jit_off(tmp_path):
    cases = [*CASES, (PAPER_ROWS, {"top_k": 9, "itemsets": True, "max_span": 2, "closed": True})]
    found, notes = printed_and_notes(MINE.format(cases=cases), tmp_path, NUMBA_DISABLE_JIT=1)
    assert found == [brute_force.mine(rows, **options) for rows, options in cases]
    assert "Compiling" not in notes


def test_the_hooks_work_with_the_installed_numba(tmp_path):
    assert printed_and_notes(SMALL_KERNEL, tmp_path) == (42, "")


@pytest.mark.slow
@pytest.mark.parametrize("change", CHANGES)
def test_a_changed_hook_is_noticed_and_done_without(tmp_path, change):
    result, notes = printed_and_notes(CHANGES[change] + SMALL_KERNEL, tmp_path)
    assert (result, notes.count(NOTE), len(notes.splitlines())) == (42, 1, 1)


@pytest.mark.slow
def test_the_rules_are_right_without_the_hooks(tmp_path):
    found, notes = printed_and_notes("\n".join([*CHANGES.values(), MINE.format(cases=CASES)]), tmp_path)
    assert found == [brute_force.mine(rows, **options) for rows, options in CASES]
    assert (notes.count(NOTE), notes.count("is cached")) == (1, 0)


def imports_of(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def importers_of(*prefixes):
    files = PACKAGE.rglob("*.py")
    return {file for file in files if any(name.startswith(prefixes) for name in imports_of(file))}


def test_only_jit_imports_numba_and_it_imports_no_other_folder():
    assert {file.parent.name for file in importers_of("numba", "llvmlite")} == {"jit"}
    reached = {name for file in PACKAGE.glob("jit/*.py") for name in imports_of(file)}
    assert {name.split(".")[1] for name in reached if name.startswith("rsc_spark.")} == {"jit", "source_hash"}


def test_the_key_of_the_cache_covers_every_kernel_and_what_it_imports():
    with_kernels = importers_of("rsc_spark.jit.decorators")
    assert with_kernels
    assert [file for file in with_kernels if file.relative_to(PACKAGE).parts[0] in FOLDERS_WITHOUT_KERNELS] == []
    assert with_kernels & importers_of(*(f"rsc_spark.{folder}." for folder in FOLDERS_WITHOUT_KERNELS)) == set()

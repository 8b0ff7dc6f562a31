"""Imports point down, and the docs list what is public."""

import ast
import re
from collections import defaultdict
from dataclasses import fields

import pytest

import rsc_spark as rsc
from rsc_spark.options.definitions import Options
from tests.support.spark_fixtures import ROOT

PACKAGE = ROOT / "rsc_spark"
ABOVE_ENGINES = ["cli", "api", "ml"]


def imports_of(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize(
    ("layer", "forbidden"),
    [
        ("search", [*ABOVE_ENGINES, "engines", "readers", "preprocess", "matching", "output", "options", "pyarrow"]),
        ("readers", [*ABOVE_ENGINES, "engines", "preprocess", "matching", "output"]),
        ("preprocess", [*ABOVE_ENGINES, "engines", "matching", "output"]),
        ("guessing", [*ABOVE_ENGINES, "engines", "matching", "output"]),
        ("matching", [*ABOVE_ENGINES, "engines"]),
        ("discovery", [*ABOVE_ENGINES, "engines.local", "engines.spark"]),
        ("engines/local", [*ABOVE_ENGINES, "engines.spark"]),
        ("engines/spark", [*ABOVE_ENGINES, "engines.local"]),
        ("cli", ["search", "matching"]),
    ],
)
def test_a_layer_imports_nothing_above_it(layer, forbidden):
    files = list((PACKAGE / layer).rglob("*.py"))
    reached = {(file.name, name) for file in files for name in imports_of(file)}
    assert files
    assert {
        (file, name)
        for file, name in reached
        if any(f"{name.removeprefix('rsc_spark.')}.".startswith(f"{package}.") for package in forbidden)
    } == set()


def test_output_imports_neither_the_api_nor_an_engine():
    reached = {name for file in (PACKAGE / "output").rglob("*.py") for name in imports_of(file)}
    assert [name for name in reached if name.startswith(("rsc_spark.api", "rsc_spark.engines"))] == []


def test_only_the_two_engines_sides_of_one_job_share_a_name():
    folders = defaultdict(set)
    for file in PACKAGE.rglob("[!_]*.py"):
        folders[file.name].add(file.parent.relative_to(PACKAGE).as_posix())
    shared = {name: found for name, found in folders.items() if len(found) > 1}
    assert {name: found for name, found in shared.items() if found != {"engines/local", "engines/spark"}} == {}


def test_only_the_spark_engine_and_ml_import_pyspark():
    importers = [file for file in PACKAGE.rglob("*.py") if any(name.startswith("pyspark") for name in imports_of(file))]
    assert {file.relative_to(PACKAGE).parts[:2] for file in importers} == {("engines", "spark"), ("ml.py",)}


def test_the_docs_list_every_option_and_public_name():
    text = (ROOT / "docs/options.md").read_text()
    assert [option.name for option in fields(Options) if f"`{option.name}`" not in text] == []
    assert [name for name in rsc.__all__ if not re.search(rf"`(rsc\.)?{name}\b", text) or not getattr(rsc, name)] == []


def test_links_between_pages_lead_somewhere():
    pages = [ROOT / "README.md", *ROOT.glob("docs/*.md")]
    links = [(page, link) for page in pages for link in re.findall(r"\]\((?!http|#)([^)#]+)", page.read_text())]
    assert links
    assert [(page.name, link) for page, link in links if not (page.parent / link).exists()] == []

"""The docs list what is public, and their links work. pyproject.toml has the rules for imports."""

import re
from dataclasses import fields

import rsc_spark as rsc
from rsc_spark.options.definitions import Options
from tests.support.spark_fixtures import ROOT


def test_the_docs_list_every_option_and_public_name():
    text = (ROOT / "docs/options.md").read_text()
    assert [option.name for option in fields(Options) if f"`{option.name}`" not in text] == []
    assert [name for name in rsc.__all__ if not re.search(rf"`(rsc\.)?{name}\b", text) or not getattr(rsc, name)] == []


def test_links_between_pages_lead_somewhere():
    pages = [ROOT / "README.md", *ROOT.glob("docs/*.md")]
    links = [(page, link) for page in pages for link in re.findall(r"\]\((?!http|#)([^)#]+)", page.read_text())]
    assert links
    assert [(page.name, link) for page, link in links if not (page.parent / link).exists()] == []

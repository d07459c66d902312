import re
import runpy
from pathlib import Path

import pytest

import rtk_dynamic

DOCS = Path(__file__).parents[2] / "docs"


def test_the_reference_lists_every_public_name_once():
    pytest.importorskip("griffe", reason="needs the docs extra")
    expand = runpy.run_path(str(DOCS / "reference_hook.py"))["on_page_markdown"]
    page = expand((DOCS / "reference.md").read_text(encoding="utf-8"))
    assert sorted(re.findall(r"^::: rtk_dynamic\.(\w+)$", page, re.MULTILINE)) == sorted(rtk_dynamic.__all__)

"""The Python examples of a docs page."""

import re
from pathlib import Path


def examples(page):
    text = (Path(__file__).parents[2] / "docs" / page).read_text(encoding="utf-8")
    return [
        compile(code, page, "exec") for code in re.findall(r"^```python\n(.*?)^```", text, re.DOTALL | re.MULTILINE)
    ]

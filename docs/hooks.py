"""Fills each `<!-- options: PRESET -->` of the manual with the table of that preset's options."""

import re

from rtk_dynamic.methods import methods


def options_table(preset: str) -> str:
    rows = ["| keyword | flag | filter's setter | meaning | default |", "|---|---|---|---|---|"]
    for option in methods()[preset].options.declared():
        flag = f"`{option.flag}`" if option.flag else "Python only"
        if option.default is True:
            flag = flag.replace("--", "--no-")
        rows.append(f"| `{option.name}` | {flag} | `{option.setter}` | {option.meaning} | {option.default_text} |")
    return "\n".join(rows)


def on_page_markdown(markdown: str, **_: object) -> str:
    return re.sub(r"<!-- options: ([\w-]+) -->", lambda match: options_table(match[1]), markdown)

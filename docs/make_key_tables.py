"""Rewrites the key tables in scenarios.md from the declarations: python docs/make_key_tables.py"""

import re
from pathlib import Path

from aircomp_sim.scenario.listing import entries

PAGE = Path(__file__).with_name("scenarios.md")
_TABLE = re.compile(r"^(<!-- keys: ?(\w*) -->\n)(?:\|.*\n)*", re.MULTILINE)


def _markdown(table: str) -> str:
    rows = [("Key", "Values", "Unit", "Default", "Meaning"), ("---",) * 5]
    rows += [(f"`{e.name}`", e.values, e.unit, e.default, e.meaning) for e in entries(table)]
    return "".join(f"| {' | '.join(row)} |\n".replace("|  |", "| |") for row in rows)


def updated(text: str) -> str:
    """The page, with the table after each mark made anew."""
    return _TABLE.sub(lambda mark: mark[1] + _markdown(mark[2]), text)


if __name__ == "__main__":
    PAGE.write_text(updated(PAGE.read_text("utf-8")), "utf-8")

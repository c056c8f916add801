"""The pictures in the pages on using the product."""

import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from findings.publishing import ROOT, Publisher


@dataclass(frozen=True)
class Command:
    """The arguments of one `aircomp-sim` command, and what the page says that it prints."""

    arguments: list[str]
    output: str


def tutorial_steps(folder: Path, name: str = "tutorial.md") -> Iterator[Command | Path]:
    """Saves each file that a tutorial shows, and yields its commands and scripts in order.

    A file's first line is a comment with its name. A block of `text` after a command is its output.
    """
    page = (ROOT / "docs" / name).read_text("utf-8")
    blocks = re.findall(r"^```(\w+)\n(.*?)^```", page, re.M | re.S)
    for (language, text), (following, shown) in zip(blocks, [*blocks[1:], ("", "")], strict=True):
        if language in ("toml", "python"):
            (folder / text.split()[1]).write_text(text, "utf-8")
        lines = text.replace("\\\n", "").splitlines() if language == "sh" else []
        for line in lines:
            program, *arguments = shlex.split(line)
            if program == "python":
                yield folder / arguments[0]
            elif program == "aircomp-sim":
                yield Command(arguments, shown if (following, line) == ("text", lines[-1]) else "")


def remake(publisher: Publisher) -> None:
    publisher.run("quickstart", "quickstart").plot(publisher.figure("quickstart"), size=(5.6, 3.4))
    publisher.run("timeline", "timeline").plot(publisher.figure("timeline"))
    with tempfile.TemporaryDirectory() as name:
        for step in tutorial_steps(folder := Path(name)):
            arguments = [step] if isinstance(step, Path) else ["-m", "aircomp_sim", *step.arguments]
            subprocess.run([sys.executable, *arguments], cwd=folder, check=True)
        shutil.copy(folder / "figure.png", publisher.figure("tutorial"))

"""Finds the example scenarios that come with the package, and prepares them for printing."""

from itertools import takewhile
from pathlib import Path

from aircomp_sim.core.values import to_toml_string

_PACKAGE = Path(__file__).resolve().parents[1]


def scenarios() -> dict[str, Path]:
    """Lists the example scenarios that come with the package.

    `Scenario` and `simulate` accept each of these names in place of a path. The command
    `aircomp-sim scenarios` lists them with their descriptions.

    Returns:
        The path of each scenario's TOML file, by the scenario's name, in alphabetical order.

    Examples:
        >>> import aircomp_sim as ac
        >>> ac.scenarios()["quickstart"].name
        'quickstart.toml'
        >>> [name for name in ac.scenarios() if name.startswith("paper-fig2")]
        ['paper-fig2', 'paper-fig2-ao']
    """
    # A wheel has the scenarios inside the package. A source checkout has them beside it.
    folder = _PACKAGE / "bundled" / "scenarios"
    if not folder.is_dir():
        folder = _PACKAGE.parent / "scenarios"
    return dict(sorted((path.stem, path) for path in folder.glob("*.toml")))


def portable_text(path: Path) -> str:
    """Returns a bundled scenario's text with absolute data paths, so that it runs in any folder."""
    data_folder = to_toml_string((path.parents[1] / "data").as_posix()).removesuffix('"')
    return path.read_text("utf-8").replace('"../data/', f"{data_folder}/")


def description(text: str) -> str:
    """Returns the comment at the top of a scenario's text, as one paragraph."""
    comment = takewhile(lambda line: line.startswith("#"), text.splitlines())
    return " ".join(line.lstrip("# ") for line in comment)

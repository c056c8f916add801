"""Names the arrays within MATLAB's and Octave's cells and structs, whichever format holds them."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from math import prod

import numpy as np

from aircomp_sim.files.stacks import stacked
from aircomp_sim.files.stored import EMPTY, Shape, Stored, Unusable, Variable

Tree = dict[str, Variable]
"""All that a value holds, by what follows the value's name: "" for itself, or such as ".user.H"."""

DEEPEST = 64
TOO_DEEP = Unusable(f"has cells or structs nested more than {DEEPEST} deep")
MOST_NAMES = 200_000

_ABSENT = Unusable("lacks that field")


def struct(fields: Mapping[str, Tree]) -> Tree:
    """One struct. A struct array is one too, with `cells` for each field."""
    if sum(map(len, fields.values())) > MOST_NAMES:
        return {"": Unusable(f"has more than {MOST_NAMES} fields")}
    return {f".{name}{rest}": v for name, tree in fields.items() for rest, v in tree.items()}


def cells(shape: Shape, trees: Sequence[Tree]) -> Tree:
    """A cell array, from its cells in column-major order."""
    if not trees or len(trees) != prod(shape):
        return {"": Unusable("has cells that do not fit its shape") if trees else EMPTY}
    names = dict.fromkeys(name for tree in trees for name in tree)
    if len(names) * len(trees) > 16 * sum(map(len, trees)) + MOST_NAMES:
        return {"": Unusable("has cells that share hardly any field")}
    by_row = [trees[i] for i in np.arange(len(trees)).reshape(shape, order="F").ravel().tolist()]

    def member(tree: Tree, name: str) -> Variable:
        itself = tree.get("")
        return tree.get(name) or (itself if isinstance(itself, Unusable) else _ABSENT)

    found = {name: stacked(shape, [member(tree, name) for tree in by_row]) for name in names}
    return {
        name: replace(each, is_indirect=True) if name and isinstance(each, Stored) else each
        for name, each in found.items()
    }


def variables(top: Mapping[str, Tree]) -> dict[str, Variable]:
    """A file's variables, with a struct's fields named as in MATLAB, s.field."""
    return {name + rest: each for name, tree in top.items() for rest, each in tree.items()}

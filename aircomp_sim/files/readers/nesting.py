"""Names the arrays within MATLAB's and Octave's cells and structs, whichever format holds them.

A struct's fields get dotted names, and a cell array or struct array puts its own axes in front of
those of its contents. So all of `sets{i}.user{u}.channel` become one array, "sets.user.channel".
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from math import prod

import numpy as np

from aircomp_sim.files.stacks import stack_cells
from aircomp_sim.files.stored import EMPTY, Shape, StoredArray, UnusableVariable, Variable

Tree = dict[str, Variable]
"""All the variables within one value, each under the suffix that extends the value's name.

The suffix is "" for the value itself, or such as ".user.H" for an array within a struct.
"""

# These limits keep a damaged or unusual file from exhausting the stack or the memory.
MAX_DEPTH = 64
MAX_NAMES = 200_000
_MAX_STACKING_GROWTH = 16  # the factor by which filling in absent fields may multiply the variables

TOO_DEEP = UnusableVariable(f"has cells or structs nested more than {MAX_DEPTH} deep")
_ABSENT_FIELD = UnusableVariable("lacks that field")


def build_struct_tree(fields: Mapping[str, Tree]) -> Tree:
    """Returns the tree of a struct from the tree of each field.

    For a struct array, give the result of `build_cell_tree` for each field.
    """
    if sum(map(len, fields.values())) > MAX_NAMES:
        return {"": UnusableVariable(f"has more than {MAX_NAMES} fields")}
    return {f".{name}": variable for name, variable in flatten_trees(fields).items()}


def _get_member(tree: Tree, suffix: str) -> Variable:
    """Returns one cell's variable with this suffix, or the reason why the cell has none."""
    if suffix in tree:
        return tree[suffix]
    cell = tree.get("")
    return cell if isinstance(cell, UnusableVariable) else _ABSENT_FIELD


def build_cell_tree(shape: Shape, trees: Sequence[Tree]) -> Tree:
    """Returns the tree of a cell array from the trees of its cells, in column-major order.

    Each suffix that occurs in any cell gives one array, which is stacked over all the cells.
    """
    if not trees:
        return {"": EMPTY}
    if len(trees) != prod(shape):
        return {"": UnusableVariable("has cells that do not fit its shape")}
    suffixes = dict.fromkeys(suffix for tree in trees for suffix in tree)
    if len(suffixes) * len(trees) > _MAX_STACKING_GROWTH * sum(map(len, trees)) + MAX_NAMES:
        return {"": UnusableVariable("has cells that share hardly any field")}
    row_major_order = np.arange(len(trees)).reshape(shape, order="F").ravel().tolist()
    stacked_tree = {}
    for suffix in suffixes:
        variable = stack_cells(shape, [_get_member(trees[i], suffix) for i in row_major_order])
        if suffix and isinstance(variable, StoredArray):
            variable = replace(variable, is_indirect=True)
        stacked_tree[suffix] = variable
    return stacked_tree


def flatten_trees(trees: Mapping[str, Tree]) -> dict[str, Variable]:
    """Returns the variables in some named trees under their full names, such as "s.field"."""
    return {
        name + suffix: variable for name, tree in trees.items() for suffix, variable in tree.items()
    }

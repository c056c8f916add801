import ast
import errno
import importlib.util
import os
import subprocess
import sys
from pathlib import Path
from unittest.mock import patch

import pytest
from numba.core.caching import IndexDataCacheFile
from support import ROOT

from aircomp_sim.core.compiled import compiled


def test_a_compiled_loop_uses_no_name_from_another_file_of_the_package():
    """Numba would keep running the old machine code after that file changed."""
    loops = 0
    for path in (ROOT / "aircomp_sim").rglob("*.py"):
        body = ast.parse(path.read_text("utf-8")).body
        imports = (n for n in body if isinstance(n, ast.ImportFrom) and "aircomp_sim" in n.module)
        foreign = {alias.asname or alias.name for node in imports for alias in node.names}
        for node in body:
            if "compiled" in map(ast.unparse, getattr(node, "decorator_list", [])):
                loops += 1
                parts = (part for line in node.body for part in ast.walk(line))
                assert not {p.id for p in parts if isinstance(p, ast.Name)} & foreign, node.name
    assert loops


@pytest.mark.slow
def test_a_loop_runs_where_its_machine_code_cannot_be_kept():
    """A function without a source file has no folder for it, like one in a read-only install."""
    code = "from aircomp_sim.core.compiled import compiled; print(compiled(lambda x: x + 1)(2))"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True)
    assert done.stdout.strip() == b"3", done.stderr


def cached_loop():
    """As a new process would find it."""
    if not Path("loops.py").exists():
        Path("loops.py").write_text("def loop(x):\n    return x + 1\n")
    spec = importlib.util.spec_from_file_location("loops", Path("loops.py").resolve())
    spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
    with pytest.MonkeyPatch.context() as patches:
        patches.setitem(sys.modules, "loops", module)
        loop = compiled(module.loop)
        assert loop(2) == 3
    return loop


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("kept", [0, 0.5])
def test_a_damaged_cache_is_made_anew(suffix, kept):
    (file,) = Path(cached_loop().stats.cache_path).glob(f"*.{suffix}")
    os.truncate(file, int(kept * file.stat().st_size))
    assert not cached_loop().stats.cache_hits
    assert cached_loop().stats.cache_hits


def test_a_loop_runs_where_the_disk_is_full():
    full = OSError(errno.ENOSPC, "No space left on device")
    with patch.object(IndexDataCacheFile, "_open_for_write", side_effect=full):
        assert not list(Path(cached_loop().stats.cache_path).glob("*.nb?"))

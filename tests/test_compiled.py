import ast
import subprocess
import sys

from support import ROOT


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


def test_a_loop_runs_where_its_machine_code_cannot_be_kept():
    """A function without a source file has no folder for it, like one in a read-only install."""
    code = "from aircomp_sim.core.compiled import compiled; print(compiled(lambda x: x + 1)(2))"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True)
    assert done.stdout.strip() == b"3", done.stderr

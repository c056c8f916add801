import subprocess
import sys
from pathlib import Path

import pytest
from support import sizes, write_scenario

from aircomp_sim.host import memory

MB = 10**6
V1 = ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_", 2**63 - 4096)
V2 = ("memory.max", "memory.current", "", "max")


@pytest.mark.parametrize("mounted", ["/", "/slurm"], ids=["host", "container"])
@pytest.mark.parametrize(
    ("names", "membership", "kind"),
    [
        (V1, "4:cpu:/other\n3:memory:/slurm/job/step\n0::/", "cgroup cgroup rw,memory"),
        (V2, "0::/slurm/job/step", "cgroup2 cgroup2 rw"),
    ],
    ids=["v1", "v2"],
)
def test_the_tightest_parent_cgroup_counts(names, membership, kind, mounted, monkeypatch, tmp_path):
    limit_file, usage_file, prefix, unlimited = names
    limits = {"slurm": 90 * MB, "slurm/job": 50 * MB, "slurm/job/step": unlimited, "other": MB}
    for group, limit in limits.items():
        (folder := tmp_path / "fs" / group).mkdir(parents=True)
        (folder / limit_file).write_text(f"{limit}\n")
        (folder / usage_file).write_text(f"{30 * MB}\n")
        (folder / "memory.stat").write_text(f"anon 1\n{prefix}inactive_file {8 * MB}\n")
    Path("cgroup").write_text(membership)
    Path("mountinfo").write_text(
        f"36 32 0:33 {mounted} {tmp_path}/fs{mounted} rw shared:9 - {kind}"
    )
    monkeypatch.setattr(memory, "_PROCESS", tmp_path)
    assert memory.available_memory() == memory.available_memory(4) == (50 - 30 + 8) * MB


LIMITED = """
import resource, sys, psutil
from aircomp_sim.cli import main
from aircomp_sim.host.memory import available_memory
resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + 200_000_000, -1))
print(available_memory(), available_memory(2))
main(sys.argv[1:])
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="needs ulimit -v")
def test_ulimit_holds_for_each_process_and_refuses_a_run_that_exceeds_it():
    command = [sys.executable, "-c", LIMITED, "run", write_scenario(sizes(500, 8, 1000, 1))]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert list(map(int, done.stdout.split())) == pytest.approx([200 * MB, 400 * MB], rel=0.02)
    assert done.returncode == 2
    assert "GB of memory, mostly for system.devices = 500" in done.stderr

"""The guard on memory, under a container's limit and under ulimit."""

import subprocess
import sys

import pytest

from ijse.core.memory import free_bytes

V1 = {
    "proc/self/cgroup": "5:cpu,cpuacct:/docker/a\n4:memory:/docker/a\n",
    # Inside the container its own group is the root of what is mounted.
    "sys/fs/cgroup/memory/memory.limit_in_bytes": "9000\n",
    "sys/fs/cgroup/memory/memory.usage_in_bytes": "5000\n",
    "sys/fs/cgroup/memory/memory.stat": "inactive_file 1\ntotal_inactive_file 300\n",
}
V2 = {
    "proc/self/cgroup": "0::/job/step\n",
    "sys/fs/cgroup/job/step/memory.max": "max\n",
    "sys/fs/cgroup/job/step/memory.current": "100\n",
    "sys/fs/cgroup/job/memory.max": "9000\n",
    "sys/fs/cgroup/job/memory.current": "5000\n",
    "sys/fs/cgroup/job/memory.stat": "anon 4000\ninactive_file 300\n",
}


@pytest.mark.parametrize("files", [V1, V2], ids=["version 1", "version 2"])
def test_a_control_group_leaves_its_limit_less_what_it_cannot_give_up(tmp_path, files):
    assert free_bytes(tmp_path) > 10**6
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert free_bytes(tmp_path) == 9000 - 5000 + 300


LIMITED = """
import resource, numpy as np, pandas as pd, psutil, ijse
data = pd.DataFrame(np.random.default_rng(0).normal(size=(200, 3)), columns=list("xmy"))
ijse.mediation(data, x="x", m="m", y="y")
for kind, field in (resource.RLIMIT_AS, "vms"), (resource.RLIMIT_DATA, "data"):
    before = resource.getrlimit(kind)
    resource.setrlimit(kind, (getattr(psutil.Process().memory_info(), field) + 2**29, before[1]))
    ijse.mediation(data, x="x", m="m", y="y", n_draws=100_000)
    try:
        ijse.mediation(data, x="x", m="m", y="y", n_draws=2_000_000)
    except ValueError as error:
        print(error)
    resource.setrlimit(kind, before)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces these limits")
def test_under_ulimit_a_large_job_is_refused_and_a_small_one_runs():
    done = subprocess.run([sys.executable, "-c", LIMITED], capture_output=True, text=True)
    assert done.stdout.count("GB is free; use fewer draws") == 2, done.stderr

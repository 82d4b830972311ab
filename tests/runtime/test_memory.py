import psutil
import pytest
import torch

from torch_smt.runtime import memory

GB = 2**30
NO_LIMIT_IN_VERSION_1 = 9223372036854771712
JOB = "system.slice/slurmstepd.scope/job_7"

MACHINES = {
    "Slurm with version 2": (
        f"0::/{JOB}/step_0/user/task_0",
        {f"{JOB}/memory.max": 4 * GB, f"{JOB}/step_0/memory.max": "max", "system.slice/other/memory.max": GB},
    ),
    "Slurm with version 1": (
        "5:cpu,cpuacct:/other\n4:memory:/slurm/uid_1/job_7/step_0\n0::/",
        {
            "memory/memory.limit_in_bytes": NO_LIMIT_IN_VERSION_1,
            "memory/other/memory.limit_in_bytes": GB,
            "memory/slurm/uid_1/job_7/memory.limit_in_bytes": 4 * GB,
            "memory/slurm/uid_1/job_7/step_0/memory.limit_in_bytes": 6 * GB,
        },
    ),
    "a container": ("0::/", {"memory.max": 4 * GB}),
    "a container that shows its host's path": ("4:memory:/docker/a:b", {"memory/memory.limit_in_bytes": 4 * GB}),
}


@pytest.fixture
def machine(tmp_path, monkeypatch):
    """A machine of 64 GB whose control groups lie in a temporary folder."""
    readings = psutil.virtual_memory()._replace(total=64 * GB)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: readings)
    monkeypatch.setattr(memory, "_OWN_CGROUPS", tmp_path / "own")
    monkeypatch.setattr(memory, "_CGROUP_ROOT", tmp_path)
    monkeypatch.delenv("LOCAL_WORLD_SIZE", raising=False)
    memory._machine_memory.cache_clear()
    yield tmp_path
    memory._machine_memory.cache_clear()


@pytest.mark.parametrize("name", MACHINES)
def test_the_budget_follows_the_least_limit_above_the_process(name, machine):
    own_groups, limits = MACHINES[name]
    for path, content in {"own": own_groups, **limits}.items():
        (machine / path).parent.mkdir(parents=True, exist_ok=True)
        (machine / path).write_text(f"{content}\n")
    assert memory.host_bytes() == 3 * GB
    assert memory.working_bytes(torch.device("cpu")) == 3 * GB - 600 * 2**20


def test_without_control_groups_the_local_workers_share_the_machine(machine, monkeypatch):
    assert memory.host_bytes() == 48 * GB
    monkeypatch.setenv("LOCAL_WORLD_SIZE", "4")
    assert memory.host_bytes() == 12 * GB


@pytest.mark.parametrize(("size", "wanted"), [("2G", 2 * GB), ("1.5 GiB", 1.5 * GB), ("1500m", 1500 * 2**20), (7, 7)])
def test_sizes_are_read_as_people_write_them(size, wanted):
    assert memory.parse_size(size) == wanted

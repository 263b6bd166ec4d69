import pytest

from sdpadmm.support.memory import control_group_room


@pytest.mark.parametrize(
    ("line", "mount", "limit", "none", "held"),
    [
        ("0::/slurm/job_7/step_0", "", "memory.max", "max", "anon"),
        ("4:memory:/slurm/job_7/step_0", "memory", "memory.limit_in_bytes", 2**63, "total_rss"),
    ],
    ids=["version 2", "version 1"],
)
def test_the_limit_of_a_job_is_seen_from_inside_it(tmp_path, line, mount, limit, none, held):
    (tmp_path / "proc/self").mkdir(parents=True)
    (tmp_path / "proc/self/cgroup").write_text(f"1:cpu:/other\n{line}\n")
    for group, size in {"": none, "slurm/job_7": 5000, "slurm/job_7/step_0": none, "slurm/job_8": 10}.items():
        (folder := tmp_path / "sys/fs/cgroup" / mount / group).mkdir(parents=True, exist_ok=True)
        (folder / limit).write_text(f"{size}\n")
        (folder / "memory.stat").write_text(f"file 3000\n{held} 1000\n")
    assert min(control_group_room(tmp_path)) == 4000


def test_a_machine_without_control_groups_has_no_such_limit(tmp_path):
    assert control_group_room(tmp_path) == []

import ctypes
import subprocess
import sys
from types import SimpleNamespace

import pytest

from sklearn_ladmpsap import _memory
from sklearn_ladmpsap._checks import available_memory, require_memory

GIB = 2**30


def test_a_job_beyond_the_memory_is_refused_with_its_cure():
    require_memory(2**27, "A small job", "")
    if available_memory() == float("inf"):
        pytest.skip("this platform does not tell its memory")
    with pytest.raises(MemoryError, match=r"The job needs about 1.05e\+06 GiB.*Shrink"):
        require_memory(2**50, "The job", "Shrink it.")


@pytest.mark.parametrize(
    ("files", "left"),
    [
        ({}, 100),
        (
            {
                "/proc/self/cgroup": "0::/\n",
                "/sys/fs/cgroup/memory.max": f"{8 * GIB}\n",
                "/sys/fs/cgroup/memory.current": f"{7 * GIB}\n",
                "/sys/fs/cgroup/memory.stat": f"shmem 9\ninactive_file {GIB}\n",
            },
            2,
        ),
        (
            {
                "/proc/self/cgroup": "0::/slurm/job_1/step_0\n",
                "/sys/fs/cgroup/slurm/job_1/step_0/memory.max": "max\n",
                "/sys/fs/cgroup/slurm/job_1/memory.max": f"{4 * GIB}\n",
                "/sys/fs/cgroup/slurm/job_1/memory.current": f"{GIB}\n",
            },
            3,
        ),
        (
            {
                "/proc/self/cgroup": "5:cpu:/other\n4:blkio,memory:/docker/a\n",
                "/sys/fs/cgroup/memory/memory.limit_in_bytes": f"{6 * GIB}\n",
                "/sys/fs/cgroup/memory/memory.usage_in_bytes": f"{GIB}\n",
            },
            5,
        ),
        (
            {
                "/proc/self/cgroup": "0::/\n",
                "/sys/fs/cgroup/memory.max": f"{8 * GIB}\n",
                "/sys/fs/cgroup/memory.high": "max\n",
                "/sys/fs/cgroup/memory.current": f"{8 * GIB}\n",
                "/sys/fs/cgroup/memory.stat": f"inactive_file 0\nactive_file {7 * GIB}",
            },
            7,
        ),
        (
            {
                "/proc/self/cgroup": "4:memory:/\n",
                "/sys/fs/cgroup/memory/memory.limit_in_bytes": f"{8 * GIB}\n",
                "/sys/fs/cgroup/memory/memory.usage_in_bytes": f"{8 * GIB}\n",
                "/sys/fs/cgroup/memory/memory.stat": f"total_active_file {7 * GIB}\n",
            },
            7,
        ),
        (
            {
                "/proc/self/cgroup": "0::/user.slice\n",
                "/sys/fs/cgroup/user.slice/memory.max": f"{8 * GIB}\n",
                "/sys/fs/cgroup/user.slice/memory.high": f"{2 * GIB}\n",
            },
            2,
        ),
    ],
    ids=["host", "nearly full", "Slurm", "version 1", "cache", "cache 1", "high"],
)
def test_the_tightest_limit_on_linux_counts(monkeypatch, files, left):
    files = {"/proc/meminfo": f"MemFree: 1 kB\nMemAvailable: {100 * 2**20} kB", **files}
    monkeypatch.setattr(sys, "platform", "linux")
    monkeypatch.setattr(_memory, "_read", lambda path: files.get(path, ""))
    assert available_memory() == left * GIB


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the limit")
def test_ulimit_counts():
    import resource

    before = resource.getrlimit(resource.RLIMIT_AS)
    used = 1024 * _memory._number("VmSize:", _memory._read("/proc/self/status"))
    resource.setrlimit(resource.RLIMIT_AS, (used + GIB // 4, before[1]))
    try:
        left = available_memory()
    finally:
        resource.setrlimit(resource.RLIMIT_AS, before)
    assert left == pytest.approx(GIB / 4, rel=0.1)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux has /proc")
def test_a_script_whose_name_is_cut_inside_a_letter(tmp_path):
    script = tmp_path / "дифференциальный_анализ.py"
    script.write_text(
        f"#!{sys.executable}\nimport runpy\n"
        "assert open('/proc/self/comm', 'rb').read().endswith(b'\\xd0\\n')\n"
        f"print(runpy.run_path({_memory.__file__!a})['available_memory']())\n"
    )
    script.chmod(0o700)
    assert float(subprocess.check_output([script])) > 0


def test_macos_counts_the_pages_that_can_be_had(monkeypatch):
    report = (
        "Mach Virtual Memory Statistics: (page size of 16384 bytes)\n"
        "Pages free:   10.\nPages active:  500.\nPages inactive:   20.\n"
        "Pages speculative:    2.\n"
    )
    monkeypatch.setattr(sys, "platform", "darwin")
    monkeypatch.setattr(_memory, "_read", lambda path: "")
    monkeypatch.setattr(subprocess, "check_output", lambda *args, **kwargs: report)
    assert available_memory() == 32 * 16384


def test_windows_is_asked(monkeypatch):
    def fill(status):
        assert ctypes.sizeof(status) == status[0] == 64
        status[1:7] = [16 * GIB, 3 * GIB, 32 * GIB, 9 * GIB, 2**47, 2**46]
        return 1

    windll = SimpleNamespace(kernel32=SimpleNamespace(GlobalMemoryStatusEx=fill))
    monkeypatch.setattr(sys, "platform", "win32")
    monkeypatch.setattr(ctypes, "windll", windll, raising=False)
    assert available_memory() == 3 * GIB

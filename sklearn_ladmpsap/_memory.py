"""The memory that this process can still take."""

from __future__ import annotations

import ctypes
import math
import os
import re
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from typing import NamedTuple


class _Cgroup(NamedTuple):
    """Where one version of cgroups keeps its figures."""

    mount: str
    limits: tuple[str, ...]
    usage: str
    #: Caches that count as used, but that the kernel gives up on demand.
    caches: tuple[str, ...]


_V1 = _Cgroup(
    "/sys/fs/cgroup/memory",
    ("memory.limit_in_bytes",),
    "memory.usage_in_bytes",
    ("total_inactive_file", "total_active_file"),
)
# Past memory.high a process is not killed, but it is slowed almost to a halt.
_V2 = _Cgroup(
    "/sys/fs/cgroup",
    ("memory.max", "memory.high"),
    "memory.current",
    ("inactive_file", "active_file", "slab_reclaimable"),
)


def available_memory() -> float:
    """Return the bytes left under the tightest limit; infinity if none is known."""
    if sys.platform == "win32":
        return _on_windows()
    return max(min([_on_host(), *_in_cgroups(), *_under_ulimit()]), 0)


def _on_host() -> float:
    if (free := _number("MemAvailable:", _read("/proc/meminfo"))) is not None:
        return 1024 * free
    if sys.platform == "darwin" and (pages := _on_macos()):
        return pages
    if "SC_PHYS_PAGES" in getattr(os, "sysconf_names", ()):
        return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    return math.inf


def _in_cgroups() -> Iterator[int]:
    """Containers and Slurm jobs are cgroups, and every ancestor's limit holds too."""
    entries = re.findall(r"^\d+:(.*?):(.*)", _read("/proc/self/cgroup"), re.MULTILINE)
    for controllers, name in entries:
        if controllers and "memory" not in controllers.split(","):
            continue
        version = _V1 if controllers else _V2
        own = PurePosixPath(name.lstrip("/"))
        for group in own, *own.parents:
            folder = PurePosixPath(version.mount, group)
            for file in version.limits:
                if (limit := _number("", _read(f"{folder}/{file}"))) is not None:
                    yield limit - _held(folder, version)


def _held(folder: PurePosixPath, version: _Cgroup) -> int:
    """Return the bytes that a cgroup uses and cannot give back."""
    used = _number("", _read(f"{folder}/{version.usage}")) or 0
    statistics = _read(f"{folder}/memory.stat")
    return max(used - sum(_number(x, statistics) or 0 for x in version.caches), 0)


def _under_ulimit() -> Iterator[int]:
    limits, status = _read("/proc/self/limits"), _read("/proc/self/status")
    for name, used in ("Max address space", "VmSize:"), ("Max data size", "VmData:"):
        if (limit := _number(name, limits)) is not None:
            yield limit - 1024 * (_number(used, status) or 0)


def _on_macos() -> int:
    try:
        report = subprocess.check_output(["/usr/bin/vm_stat"], text=True)
    except (OSError, subprocess.SubprocessError):
        return 0
    kinds = "free", "inactive", "speculative"
    pages = sum(_number(f"Pages {kind}:", report) or 0 for kind in kinds)
    return pages * (_number(".*page size of", report) or 0)


def _on_windows() -> float:
    # MEMORYSTATUSEX is its own length and the load in 32 bits each, and then in 64 the
    # total and the free part of physical memory, the page file and the address space.
    status = (ctypes.c_uint64 * 8)(64)
    if not vars(ctypes)["windll"].kernel32.GlobalMemoryStatusEx(status):
        return math.inf
    return float(min(status[2], status[4], status[6]))


def _number(label: str, text: str) -> int | None:
    """Return the integer that follows the label at the start of a line, if any does."""
    found = re.search(rf"^{label}[ \t]*(\d+)", text, re.MULTILINE)
    return int(found[1]) if found else None


def _read(path: str) -> str:
    try:
        # The names in /proc are bytes, and a long one is cut even inside a letter.
        return os.fsdecode(Path(path).read_bytes())
    except OSError:
        return ""

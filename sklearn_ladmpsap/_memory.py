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

# For each version of cgroups: its folder, its files of limit and usage, and the name of
# the cache that counts as used but is given up on demand.
_V1 = "memory", "memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"
_V2 = "", "memory.max", "memory.current", "inactive_file"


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
    for line in _read("/proc/self/cgroup").splitlines():
        _, controllers, name = line.split(":", 2)
        if controllers and "memory" not in controllers.split(","):
            continue
        mount, limit_file, usage_file, cache = _V1 if controllers else _V2
        own = PurePosixPath(name.lstrip("/"))
        for group in own, *own.parents:
            folder = PurePosixPath("/sys/fs/cgroup", mount, group)
            if (limit := _number("", _read(f"{folder}/{limit_file}"))) is not None:
                used = _number("", _read(f"{folder}/{usage_file}")) or 0
                yield (
                    limit - used + (_number(cache, _read(f"{folder}/memory.stat")) or 0)
                )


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
        return Path(path).read_text()
    except OSError:
        return ""

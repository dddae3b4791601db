"""What the benchmarks share: settings, tables, clocks and clean processes."""

import math
import multiprocessing
import os
import pkgutil
import platform
import resource
import sys
import time
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

REPOSITORY = Path(__file__).resolve().parents[1]

Result = TypeVar("Result")
Row = dict[str, Any]


@dataclass(frozen=True)
class Settings:
    quick: bool = False
    """Tiny cases stand in for the real ones. The figures then say nothing about the targets."""
    seeds: int = 10
    data: Path = REPOSITORY.parent / "shared" / "data"
    release: Path | None = None
    """A checkout of an earlier release, to run beside this one."""

    def scenario(self, name: str) -> str | Path:
        """Where to load a bundled or reference scenario from."""
        if self.quick:
            return "small"
        reference = REPOSITORY / "tests" / "reference" / f"{name}.yaml"
        return reference if reference.is_file() else name


@dataclass(frozen=True)
class Table:
    title: str
    rows: list[Row] = field(default_factory=list)
    note: str = ""

    def markdown(self) -> str:
        headers = list(dict.fromkeys(header for row in self.rows for header in row))
        cells = [[cell(row.get(header)) for header in headers] for row in self.rows]
        lines = [headers, ["---"] * len(headers), *cells] if cells else []
        body = "\n".join(f"| {' | '.join(line)} |" for line in lines)
        return "\n\n".join(filter(None, [f"### {self.title}", body, self.note]))


def cell(value: object) -> str:
    """A number to three significant digits, or to the unit if it is larger."""
    if isinstance(value, bool):
        return "yes" if value else "**no**"
    if isinstance(value, float):
        return (
            "-" if math.isnan(value) else f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
        )
    return "-" if value is None else str(value)


def figure(measure: str, value: float) -> Row:
    return {"Measure": measure, "Measured": float(value)}


def at_most(measure: str, value: float, target: float) -> Row:
    return figure(measure, value) | {"Target": f"≤ {target:g}", "Met": bool(value <= target)}


def at_least(measure: str, value: float, target: float) -> Row:
    return figure(measure, value) | {"Target": f"≥ {target:g}", "Met": bool(value >= target)}


def timed(work: Callable[..., Result], *arguments: Any, **keywords: Any) -> tuple[Result, float]:
    """The result, and the wall-clock seconds it took."""
    started = time.perf_counter()
    return work(*arguments, **keywords), time.perf_counter() - started


def peak_memory_mb(who: int = resource.RUSAGE_SELF) -> float:
    bytes_per_unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(who).ru_maxrss * bytes_per_unit / 1e6


def in_fresh_processes(
    work: Callable[..., Result], calls: Iterable[tuple[Any, ...]], at_once: int = 1
) -> list[Result]:
    """Each call gets a new interpreter, so none inherits another's caches or memory."""
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(at_once, context, max_tasks_per_child=1) as pool:
        futures = [pool.submit(work, *arguments) for arguments in calls]
        return [future.result() for future in futures]


def run_part(function: str, settings: Settings) -> list[Table]:
    """Parts are named, not imported, so that the parent process stays small."""
    return pkgutil.resolve_name(function)(settings)


def machine() -> str:
    cores = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count()
    memory_gb = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 1e9
    return f"{_processor()}, {cores} cores, {memory_gb:.0f} GB, {platform.system()}"


def _processor() -> str:
    cpuinfo = Path("/proc/cpuinfo")
    lines = cpuinfo.read_text().splitlines() if cpuinfo.is_file() else []
    models = (line.partition(":")[2].strip() for line in lines if line.startswith("model name"))
    return next(models, platform.machine())

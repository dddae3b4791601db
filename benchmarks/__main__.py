"""Run the benchmarks, print each part as Markdown as soon as it is done, and save all as JSON."""

import argparse
import sys
import time
import traceback
from dataclasses import asdict
from pathlib import Path
from typing import Any

from benchmarks.harness import Settings, in_fresh_processes, machine, run_part
from relight.results.documents import versions, write_document

PARTS = {
    "study": "benchmarks.closed_loop:default_study",
    "plans": "benchmarks.planning:reference_plans",
    "rolls": "benchmarks.closed_loop:decision_times",
    "closed-loop": "benchmarks.closed_loop:reference_costs",
    "validation": "benchmarks.accuracy:validation",
    "least-loss": "benchmarks.accuracy:least_loss",
    "realtime": "benchmarks.closed_loop:tick_lag",
    "throughput": "benchmarks.throughput:throughput",
    "outages": "benchmarks.messy_outages:against_greedy",
    "scale": "benchmarks.scaling:large_plans",
    "scale-rolls": "benchmarks.scaling:large_rolls",
    "utility": "benchmarks.utility:growing_utility",
    "ieee9500": "benchmarks.utility:ieee_9500",
    "time-limit": "benchmarks.utility:overruns",
    "wide-gaps": "benchmarks.utility:wide_gaps",
    "release": "benchmarks.earlier_release:beside_release",
    "crews": "benchmarks.local_sources:with_crews",
    "conditions": "benchmarks.conditions:practical69",
    "orders": "benchmarks.orders:every_line_fault",
    "gap": "benchmarks.planning:certified_gaps",
    "scip": "benchmarks.planning:against_scip",
    "practical69": "benchmarks.schemes:practical69",
    "ieee123": "benchmarks.schemes:ieee123",
}


def main(arguments: list[str] | None = None) -> int:
    options = _parse(arguments)
    settings = Settings(options.quick, options.seeds, options.data, options.release)
    results: dict[str, Any] = {}
    record = {"machine": machine(), "versions": versions(), **asdict(settings), "parts": results}
    print(f"{record['machine']}. {', '.join(' '.join(each) for each in versions().items())}.\n")
    if settings.quick:
        print("**Quick mode: tiny cases stand in for those named. No figure counts.**\n")
    options.out.parent.mkdir(parents=True, exist_ok=True)
    for part in options.parts or PARTS:
        results[part] = _measure(part, settings)
        write_document(options.out, record)
    print(f"Saved in {options.out}", file=sys.stderr)
    return int(any("error" in result for result in results.values()))


def _parse(arguments: list[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of: {', '.join(PARTS)}")
    parser.add_argument("--quick", action="store_true", help="try the parts on tiny cases")
    parser.add_argument("--seeds", type=int, default=Settings.seeds, help="for Tables III to VI")
    parser.add_argument("--data", type=Path, default=Settings.data, help="the public feeders")
    parser.add_argument("--release", type=Path, help="a checkout of an earlier release")
    default_out = Path("results") / time.strftime("benchmarks-%Y%m%d-%H%M%S.json")
    parser.add_argument("--out", type=Path, default=default_out, help="the JSON file to write")
    options = parser.parse_args(arguments)
    if unknown := [part for part in options.parts if part not in PARTS]:
        parser.error(f"there is no part {unknown[0]!r}. Choose from: {', '.join(PARTS)}")
    if options.seeds < 1:
        parser.error("--seeds must be at least 1")
    return options


def _measure(part: str, settings: Settings) -> dict[str, Any]:
    """A part that fails is reported, and the others still run."""
    started = time.perf_counter()
    try:
        [tables] = in_fresh_processes(run_part, [(PARTS[part], settings)])
    except Exception as error:
        traceback.print_exc()
        print(f"Part `{part}` failed: {error!r}\n", flush=True)
        return {"error": repr(error)}
    seconds = time.perf_counter() - started
    print(*(table.markdown() for table in tables), sep="\n\n", end="\n\n", flush=True)
    print(f"[{part}: {seconds:.0f} s]", file=sys.stderr, flush=True)
    return {"seconds": seconds, "tables": [asdict(table) for table in tables]}


if __name__ == "__main__":
    sys.exit(main())

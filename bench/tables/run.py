"""Times whole analyst jobs, from file to answer, on Retroframe, DuckDB and Polars, and prints a table in Markdown.

    python3 run.py RETROFRAME ROUNDS ROWS

Every engine has one thread, reads the same files and writes its answer as Parquet. Answers are checked against
DuckDB's. A figure is the least of the rounds: CPU seconds, and peak resident MB. Those of the peers leave out what
starting Python and importing the engine took. Needs Linux and `pip install duckdb polars`.
"""

import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from jobs import JOBS, WRITE_OPTIONS, Job, tables

HERE = Path(__file__).resolve().parent
TIMEOUT_SECONDS = 300


class Cost(NamedTuple):
    cpu_seconds: float
    wall_seconds: float
    megabytes: float


# The steps below each run in a process of their own. Linux counts a parent's peak memory as its child's, so the
# parent must never import an engine.


def connect() -> Any:
    import duckdb

    return duckdb.connect(config={"threads": 1}).execute("SET enable_progress_bar = false")


def generate(rows: int, files: Sequence[str]) -> None:
    database = connect()
    for file in map(Path, files):
        if not file.exists():
            database.execute(f"COPY ({tables(rows)[file.stem]}) TO '{file}' ({WRITE_OPTIONS[file.suffix]})")


def status_megabytes(field: str) -> float:
    line = next(line for line in Path("/proc/self/status").read_text().splitlines() if line.startswith(field))
    return int(line.split()[1]) / 1024


def prepare_peer(engine: str, job: Job) -> Callable[[], object]:
    if engine == "duckdb":
        database = connect()
        sources = ", ".join(f"{name} AS NOT MATERIALIZED (FROM '{file}')" for name, file in job.inputs.items())
        return lambda: database.execute(f"COPY (WITH {sources} FROM ({job.sql})) TO 'duckdb.parquet'")

    import polars as pl

    def run() -> None:
        scan: dict[str, Any] = {".csv": pl.scan_csv, ".parquet": pl.scan_parquet, ".jsonl": pl.scan_ndjson}
        frames = {name: scan[Path(file).suffix](file) for name, file in job.inputs.items()}
        job.polars(pl, **frames).sink_parquet("polars.parquet", compression="snappy")

    return run


def time_peer(engine: str, job: Job) -> None:
    run = prepare_peer(engine, job)
    megabytes, seconds = status_megabytes("VmRSS"), time.process_time()
    run()
    seconds = time.process_time() - seconds
    print(json.dumps(Cost(seconds, seconds, status_megabytes("VmHWM") - megabytes)))


def check(engine: str) -> None:
    """Prints how an engine's answer differs from DuckDB's, if it does. The order of rows and columns is free."""
    import polars as pl
    from polars.testing import assert_frame_equal

    expected, actual = (
        pl.read_parquet(f"{name}.parquet").with_columns(pl.selectors.numeric().cast(pl.Float64).fill_nan(None))
        for name in ("duckdb", engine)
    )
    columns = expected.columns
    try:
        assert expected.height > 0, "the answer is empty"
        assert sorted(actual.columns) == sorted(columns), f"the columns are {actual.columns}"
        assert_frame_equal(actual.select(columns).sort(columns), expected.sort(columns), rel_tol=1e-9, abs_tol=1e-9)
    except AssertionError as difference:
        print(f"{engine}: {difference}")


def step(folder: Path, *arguments: str) -> str:
    command = [sys.executable, str(HERE / "run.py"), "--step", *arguments]
    environment = os.environ | {"POLARS_MAX_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    return subprocess.check_output(command, cwd=folder, env=environment, text=True, timeout=TIMEOUT_SECONDS)


def time_retroframe(binary: str, folder: Path, job: Job, threads: int) -> Cost:
    command = [binary, "run", str(HERE / f"{job.program}.r8t"), "--output", "retroframe.parquet"]
    command += ["--threads", str(threads), "--timeout", str(TIMEOUT_SECONDS)]
    for name, file in job.inputs.items():
        command += ["--stream" if name in job.streams else "--input", f"{name}={file}"]
    started = time.perf_counter()
    process = subprocess.Popen(command, cwd=folder, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, command)
    return Cost(usage.ru_utime + usage.ru_stime, time.perf_counter() - started, usage.ru_maxrss / 1024)


def run_job(binary: str, folder: Path, job: Job, rounds: int) -> tuple[float, float]:
    """Prints the job's row. Gives its ratio to the faster peer, and its gain from a second thread."""

    def turn() -> list[Cost]:
        costs = [time_retroframe(binary, folder, job, threads) for threads in (2, 1)]
        return costs + [Cost(*json.loads(step(folder, peer, job.name))) for peer in ("duckdb", "polars")]

    turns = [turn() for _ in range(rounds)]
    two, ours, duckdb, polars = (Cost(*map(min, zip(*costs, strict=True))) for costs in zip(*turns, strict=True))
    if differences := step(folder, "check", "retroframe", "polars"):
        sys.exit(f"{job.name}: {differences}")
    ratio, gain = ours.cpu_seconds / min(duckdb.cpu_seconds, polars.cpu_seconds), ours.wall_seconds / two.wall_seconds
    seconds = " | ".join(f"{cost.cpu_seconds:.2f}" for cost in (ours, duckdb, polars))
    print(f"| {job.name} | {seconds} | {ratio:.2f}× | {gain:.2f}× | {ours.megabytes:.0f} | {polars.megabytes:.0f} |")
    return ratio, gain


def compare(binary: str, rounds: int, rows: int, folder: Path) -> None:
    step(folder, "generate", str(rows), *{file for job in JOBS for file in job.inputs.values()})
    print("### From file to answer, in seconds\n")
    print("| Job | Retroframe | DuckDB | Polars | ÷ best peer | Gain from two threads | Our MB | Polars' MB |")
    print("|---" + "|--:" * 7 + "|")
    ratio, gain = map(statistics.geometric_mean, zip(*(run_job(binary, folder, j, rounds) for j in JOBS), strict=True))
    print(f"| **Geometric mean** |  |  |  | {ratio:.2f}× | {gain:.2f}× |  |  |\n")


def main(arguments: list[str]) -> None:
    match arguments:
        case ["--step", "generate", rows, *files]:
            generate(int(rows), files)
        case ["--step", "check", *engines]:
            for engine in engines:
                check(engine)
        case ["--step", engine, name]:
            time_peer(engine, next(job for job in JOBS if job.name == name))
        case [binary, rounds, rows]:
            with tempfile.TemporaryDirectory(prefix="tablebench") as folder:
                compare(str(Path(binary).resolve()), int(rounds), int(rows), Path(folder))
        case _:
            sys.exit(__doc__)


if __name__ == "__main__":
    main(sys.argv[1:])

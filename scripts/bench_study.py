"""Whole default studies, beside the same studies by an earlier release, and beside a script with glum and XGBoost.

Install the release in an environment of its own, and give its Python with --release. Each run has a new store. Run
`bareme run` once on each side beforehand, so that Numba's kernels are compiled.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import pandas as pd
from timing import hardware, parser, report

PARTS = ("demo", "bemtpl97", "fremtpl2", "scaling", "script")
FREQUENCY = ["family=[]", "candidates={glm:{name:glm},xgboost:{name:xgboost,most_rows:150000}}"]


@dataclass
class Timed:
    seconds: float
    gigabytes: float
    """The peak of the process and its children together, counting once the pages that they share."""
    result: dict


def held_by(pid: int) -> int:
    try:
        own = next(
            int(line.split()[1])
            for line in Path(f"/proc/{pid}/smaps_rollup").read_text().splitlines()
            if line.startswith("Pss:")
        )
        return own + sum(held_by(int(each)) for each in Path(f"/proc/{pid}/task/{pid}/children").read_text().split())
    except (OSError, StopIteration):
        return 0


def timed(command: list[str], folder: str) -> Timed:
    with tempfile.TemporaryFile() as out:
        start = time.perf_counter()
        process = subprocess.Popen(command, cwd=folder, stdout=out, stderr=subprocess.DEVNULL)
        peak = 0
        while process.poll() is None:
            peak = max(peak, held_by(process.pid))
            time.sleep(0.5)
        seconds = time.perf_counter() - start
        assert process.returncode == 0, command
        out.seek(0)
        return Timed(seconds, peak / 1e6, json.load(out))


STUDIES: dict[tuple[str, ...], list[Timed]] = {}


def study(python: str, arguments: list[str], times: int = 1) -> list[Timed]:
    """A study on a new store, then again on the same. One that has already been timed is not run again."""
    command = (python, "-P", "-m", "bareme", "run", *arguments, "--json")
    if command not in STUDIES:
        with tempfile.TemporaryDirectory() as folder:
            STUDIES[command] = [timed(list(command), folder) for _ in range(times)]
    return STUDIES[command][:times]


def champions(result: dict) -> dict[str, dict]:
    rows = {row["run_id"]: row for row in result["leaderboard"]}
    return {rows[each["run_id"]]["role"]: rows[each["run_id"]] for each in result["decisions"] if each["version"]}


def against_release(name: str, arguments: list[str], release: str) -> bool:
    [then] = study(release, arguments)
    now, again = study(sys.executable, arguments, times=2)
    old = champions(then.result)
    for role, row in champions(now.result).items():
        if role in old:
            before = f"{old[role]['candidate']} {old[role]['holdout_score']:.6g}"
            print(f"     {role}: {row['candidate']} {row['holdout_score']:.6g} on the hold-out; the release: {before}")
    speed = then.seconds / now.seconds
    share = again.seconds / now.seconds
    return all(
        [
            report(f"{name}: {now.seconds:.1f} s, the release {then.seconds:.1f} s: {speed:.2f}x", speed >= 3),
            report(
                f"{name}: {now.gigabytes:.2f} GB, the release {then.gigabytes:.2f} GB", now.gigabytes <= then.gigabytes
            ),
            report(f"{name}: unchanged, again in {again.seconds:.1f} s: {share:.0%}", share < 0.15),
        ]
    )


def scaling(data: Path) -> bool:
    with tempfile.TemporaryDirectory() as folder:
        for name in ("freq", "sev"):
            pd.read_parquet(data / f"fre_mtpl2/{name}.parquet").query("IDpol % 10 == 0").to_parquet(
                f"{folder}/{name}.parquet"
            )
        [small] = study(sys.executable, ["data=fremtpl2", f"data.path={folder}/freq.parquet"])
    [large] = study(sys.executable, ["data=fremtpl2", f"data.path={data}/fre_mtpl2/freq.parquet"])
    ratio = large.seconds / small.seconds
    return report(f"ten times the rows: {large.seconds:.1f} s against {small.seconds:.1f} s: {ratio:.1f}x", ratio <= 11)


def against_script(data: Path) -> bool:
    [ours] = study(sys.executable, ["data=fremtpl2", f"data.path={data}/fre_mtpl2/freq.parquet", *FREQUENCY])
    with tempfile.TemporaryDirectory() as folder:
        theirs = timed([sys.executable, str(Path(__file__).with_name("peer_frequency_contest.py")), str(data)], folder)
    score = champions(ours.result)["frequency"]["holdout_score"]
    speed = theirs.seconds / ours.seconds
    line = f"the frequency contest: {ours.seconds:.1f} s, by hand {theirs.seconds:.1f} s: {speed:.1f}x"
    return report(
        f"{line}; hold-out deviance {score:.5f} against {theirs.result['holdout']:.5f}",
        speed >= 2 and score <= 1.001 * theirs.result["holdout"],
    )


if __name__ == "__main__":
    arguments = parser(__doc__)
    arguments.add_argument("--release", help="the Python of an environment that has the earlier release")
    arguments.add_argument("--only", nargs="+", choices=PARTS, default=PARTS)
    given = arguments.parse_args()
    os.environ["MLFLOW_DISABLE_TELEMETRY"] = "true"
    os.environ.pop("MLFLOW_TRACKING_URI", None)
    print(hardware())
    books = {
        "demo": [],
        "bemtpl97": ["data=bemtpl97", f"data.path={given.data}/be_mtpl97/policies.parquet"],
        "fremtpl2": ["data=fremtpl2", f"data.path={given.data}/fre_mtpl2/freq.parquet"],
    }
    met = [
        against_release(name, each, given.release)
        for name, each in books.items()
        if name in given.only and given.release
    ]
    met += [scaling(given.data)] if "scaling" in given.only else []
    met += [against_script(given.data)] if "script" in given.only else []
    sys.exit(not all(met))

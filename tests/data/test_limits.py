"""Each limit gives a quick refusal, in a process that may use 1.5 GB more and a minute of processor time."""

import gzip
import subprocess
import sys
import zipfile
from pathlib import Path

from tests import needs

SCRIPT = """
import resource, pandas as pd, bareme
from bareme.contract import Expression, Formula
bareme.read("small.csv"); bareme.create("glm")
held = int(open("/proc/self/statm").read().split()[5]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_DATA, (held + 1_500_000_000,) * 2)
resource.setrlimit(resource.RLIMIT_CPU, (60, 60))
many = pd.DataFrame({"n": 1, "code": [f"c{each %% 6000}" for each in range(60_000)], "x": range(60_000)})
for attempt in [
    *(lambda name=name: bareme.read(name) for name in %r),
    lambda: bareme.create("glm", formula="n ~ code").fit(many),
    lambda: bareme.create("glm", formula="n ~ C(x)").fit(many),
    lambda: Formula.parse("n ~ " + "(" * 200 + "x" + ")" * 200),
    lambda: Formula.parse("n ~ " + "*".join(f"x{each}" for each in range(40))),
    lambda: Expression("log(" * 80 + "x" + ")" * 80),
]:
    try:
        attempt()
        print("accepted")
    except bareme.InputError as error:
        print(error)
"""


def test_past_each_limit_comes_a_clear_refusal():
    if not sys.platform.startswith("linux"):
        needs.lacking("Linux, to cap memory")
    from openpyxl import Workbook

    Path("small.csv").write_text("a,b\n1,2\n")
    Path("wide.csv").write_text(",".join(f"c{each}" for each in range(20_000)) + "\n" + "1," * 19_999 + "1\n")
    Path("long.csv").write_text("a,b\n" + "1,x\n" * 100 + "2," + "x" * 3_000_000 + "\n")
    Path("bomb.csv.gz").write_bytes(gzip.compress(b"a,b\n") + gzip.compress(b"1,2\n" * 2**22) * 200)
    with zipfile.ZipFile("bomb.zip", "w", zipfile.ZIP_DEFLATED) as archive, archive.open("book.csv", "w") as member:
        for _ in range(10):
            member.write(b"1" * 2**24)
    Path("bomb.xlsx").write_bytes(Path("bomb.zip").read_bytes())
    workbook = Workbook()
    workbook.active["A1"], workbook.active["XFD1048576"] = "a", 1
    workbook.save("far.xlsx")
    files = {"wide.csv": "20,000 columns", "long.csv": "over 100,000 characters", "far.xlsx": "column XFD"}
    files |= dict.fromkeys(["bomb.csv.gz", "bomb.zip", "bomb.xlsx"], "over 200 times its size")
    done = subprocess.run([sys.executable, "-c", SCRIPT % list(files)], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    expected = [*files.values(), "6,000 levels", "5,000", "nested more than", "more than 2,000 terms", "nested more"]
    for line, message in zip(done.stdout.splitlines(), expected, strict=True):
        assert message in line

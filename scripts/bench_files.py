"""Reading ten copies of freMTPL2freq against pyarrow, and the memory of scoring them."""

import subprocess
import sys
import tempfile
from pathlib import Path

import pyarrow.csv
from timing import hardware, parser, race, report

import bareme
from bareme.data.writing import Style, writing

PEAK = """import resource, sys; from bareme.cli.main import main; assert main(sys.argv[1:]) == 0
print([line.split()[1] for line in open("/proc/self/status") if line.startswith("VmHWM")][0])"""


def peak_of_scoring(model: Path, file: Path) -> float:
    """In GB."""
    command = [sys.executable, "-c", PEAK, "score", model, file, "--out", file.with_name("priced.csv")]
    return int(subprocess.run(command, check=True, capture_output=True, text=True).stdout.split()[-1]) / 2**20


def main(folder: Path) -> bool:
    arguments = parser(__doc__).parse_args()
    print(hardware())
    book = bareme.read(arguments.data / "fre_mtpl2/freq.parquet")
    french = Style(";", decimal_comma=True, encoding="cp1252", line_end="\r\n")
    for name, copies, style in (("small.csv", 1, Style()), ("clean.csv", 10, Style()), ("french.csv", 10, french)):
        rows = book.assign(VehGas=book.VehGas.replace({"Regular": "Sans plomb éthanol"})) if style is french else book
        with writing(folder / name, style) as append:
            for copy in range(copies):
                append(rows.assign(IDpol=rows.IDpol + copy * 10**7))
    jobs = {
        "pyarrow": lambda: pyarrow.csv.read_csv(folder / "clean.csv").to_pandas(),
        "clean": lambda: bareme.read(folder / "clean.csv"),
        "french": lambda: bareme.read(folder / "french.csv"),
    }
    seconds = race(jobs, arguments.repeats)
    met = []
    for name, most in (("clean", 2), ("french", 4)):
        ratio = seconds[name] / seconds["pyarrow"]
        line = f"{name} CSV: {seconds[name]:.2f} s against pyarrow's {seconds['pyarrow']:.2f} s, {ratio:.2f} times"
        met.append(report(line, ratio <= most))
    factors = [name for name in book if name not in ("IDpol", "ClaimNb", "Exposure")]
    bareme.create("glm", claims="ClaimNb", exposure="Exposure", factors=factors).fit(book).save(folder / "model")
    small, large = (peak_of_scoring(folder / "model", folder / name) for name in ("small.csv", "clean.csv"))
    line = f"scoring ten times the rows peaks at {large:.2f} GB against {small:.2f} GB, {large / small:.2f} times"
    return report(line, large <= 1.5 * small) and all(met)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        sys.exit(not main(Path(scratch)))

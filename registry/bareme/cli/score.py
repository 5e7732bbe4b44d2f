"""`bareme score`."""

import sys
from argparse import ArgumentParser
from pathlib import Path
from typing import Any

import pandas as pd

from bareme.cli.command import Command, add_store_argument
from bareme.contract import InputError, Model
from bareme.contract.saving import MANIFEST, read_model
from bareme.report.terminal import Terminal


class Score(Command):
    """Price a file of policies with a champion.

    The output has the input's columns and rows, in order, then the predictions and the model's version.
    """

    name = "score"
    examples = ("bareme score motor-premium quotes.csv --out priced.csv", "bareme score motor-premium/3 quotes.csv")

    @staticmethod
    def add_arguments(parser: ArgumentParser) -> None:
        parser.add_argument("model", help="a registered name, NAME/VERSION, or the folder of a saved model")
        parser.add_argument("file", type=Path, help="the policies to price")
        parser.add_argument("-o", "--out", type=Path, help="a .csv or .parquet file (default: standard output)")
        parser.add_argument(
            "--unseen",
            choices=("error", "base"),
            default="error",
            help="on a level never seen in training, stop (default), or use the base level and flag the row",
        )
        add_store_argument(parser)

    def run(self) -> dict[str, Any]:
        from bareme.data.reading import read
        from bareme.data.writing import write

        options = self.options
        if options.out and options.out.resolve() == options.file.resolve():
            raise InputError(f"--out would overwrite {options.file}. Choose another name.")
        model = self.model()
        rows = read(options.file)
        predictions = model.predict(rows, unseen=options.unseen).assign(model_version=model.version or options.model)
        clashes = {name: f"{name}_input" for name in predictions if name in rows}
        scored = pd.concat([rows.rename(columns=clashes), predictions], axis=1)
        result = {"model": model.version or options.model, "rows": len(scored), "out": options.out}
        result["unseen"] = int(predictions["unseen"].sum()) if "unseen" in predictions else 0
        if options.out is None:
            return result | {"predictions": scored}
        write(scored, options.out)
        return result

    def model(self) -> Model:
        if (Path(self.options.model) / MANIFEST).is_file():
            return read_model(Path(self.options.model))
        return self.registry().load(self.options.model)

    def show(self, result: dict[str, Any], terminal: Terminal) -> None:
        if "predictions" in result:
            result["predictions"].to_csv(sys.stdout, index=False)
            return
        terminal.heading(f"Priced {result['rows']:,} rows with {result['model']}, into {result['out']}.")
        if result["unseen"]:
            terminal.line(f"{result['unseen']:,} took a base level, and are flagged in the column 'unseen'.", "yellow")

"""The default fit's test RMSE over three seeds, refitted on training and validation entries.

python benches/accuracy.py FOLDER, where FOLDER has NAME.{train,validation,test}.parquet.
"""

import sys
from pathlib import Path
from statistics import mean

import gmpl
from reference import split_sets


def main(folder: Path) -> None:
    print("| Set | Predicting the mean | gmpl | Worst seed | Most passes before the refit |")
    print("|---|---:|---:|---:|---:|")
    for name, (train, validation, test) in split_sets(folder):
        models = [gmpl.fit(train, validation=validation, refit=True, seed=s) for s in range(3)]
        results = [model.evaluate(test) for model in models]
        errors = [result.rmse for result in results]
        figures = [f"{rmse:.4f}" for rmse in (results[0].baseline_rmse, mean(errors), max(errors))]
        passes = max(model.info.passes for model in models)
        print(f"| {name} | {' | '.join(figures)} | {passes} |", flush=True)


if __name__ == "__main__":
    main(Path(sys.argv[1]))

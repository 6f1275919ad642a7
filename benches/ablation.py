"""What the swarm and its momentum add under the default preset.

python benches/ablation.py FOLDER, where FOLDER has NAME.{train,validation,test}.parquet.
Each tuner trains on the 70% with five seeds; errors are on the test part.
"""

import sys
from pathlib import Path
from statistics import mean, stdev

import gmpl
from reference import split_sets

TUNERS = ("gmpso", "pso", "random")
SEEDS = range(5)


def main(folder: Path) -> None:
    print("| Set | " + " | ".join(f"`{tuner}` RMSE | passes" for tuner in TUNERS) + " |")
    print("|---|" + "---:|" * 2 * len(TUNERS))
    ratios: dict[str, list[float]] = {tuner: [] for tuner in TUNERS}
    passes: dict[str, list[float]] = {tuner: [] for tuner in TUNERS}
    for name, (train, validation, test) in split_sets(folder):
        cells, means = [], {}
        for tuner in TUNERS:
            models = [gmpl.fit(train, validation=validation, tuner=tuner, seed=s) for s in SEEDS]
            errors = [model.evaluate(test).rmse for model in models]
            means[tuner] = mean(errors)
            ratios[tuner].append(means[tuner] / means["gmpso"])
            passes[tuner].append(mean(model.info.passes for model in models))
            cells += [f"{means[tuner]:.4f} ± {stdev(errors):.4f}", f"{passes[tuner][-1]:.0f}"]
        print(f"| {name} | " + " | ".join(cells) + " |", flush=True)
    summary = (f"{mean(ratios[tuner]):.5f} | {mean(passes[tuner]):.0f}" for tuner in TUNERS)
    print("| mean, RMSE as a ratio to `gmpso` | " + " | ".join(summary) + " |")


if __name__ == "__main__":
    main(Path(sys.argv[1]))

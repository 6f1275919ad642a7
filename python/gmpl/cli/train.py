"""`gmpl train`."""

import time
from dataclasses import asdict
from pathlib import Path
from typing import Any

import click

from gmpl import Dataset, Interrupted, OptionError, Ray, fit, read
from gmpl.building import is_store
from gmpl.cli import common
from gmpl.cli.reading import read_options
from gmpl.cluster import ENGINES, runner
from gmpl.concerns import concerns
from gmpl.dataset import SPLITS, SplitBy
from gmpl.resources import Intent, Resources
from gmpl.tuning import PRESETS, TUNERS


def _as_fraction(flag: str, part: str | None) -> float | None:
    """None if the part is a file."""
    if part is None or Path(part).exists():
        return None
    try:
        fraction = float(part)
    except ValueError:
        return None
    if not 0 < fraction < 1:
        raise OptionError(f"{flag} must be a fraction between 0 and 1, or a file, not {part}")
    return fraction


def _split_off(
    data: Dataset, shares: dict[str, float], seed: int, by: SplitBy
) -> dict[str, Dataset]:
    if not shares:
        return {"train": data}
    parts = data.split(1 - sum(shares.values()), *shares.values(), seed=seed, by=by)
    return dict(zip(["train", *shares], parts, strict=True))


def _engine(name: str, address: str | None, workers: int | None) -> str | Ray:
    if name == "ray":
        engine = Ray(address=address, workers=workers)
        # Fails now, not after the long read, if the extra or the cluster is missing.
        runner(engine)
        return engine
    if address is not None or workers is not None:
        raise OptionError("--address and --workers are for a cluster; add --engine ray")
    return name


@click.command()
@click.argument("file")
@click.option("-o", "--output", metavar="FILE", help="Where to save the model.")
@click.option("--test", metavar="FRACTION|FILE", help="Entries to measure the finished model on.")
@click.option(
    "--validation", metavar="FRACTION|FILE", help="Entries that steer the tuning.  [default: 0.1]"
)
@click.option(
    "--split-by", type=click.Choice(SPLITS), default="random", help="How fractions are taken."
)
@click.option(
    "--refit/--no-refit", default=None, help="Train again with the validation entries too."
)
@click.option("--rank", type=int, default=20, show_default=True, help="Factors for each id.")
@click.option(
    "--preset", type=click.Choice(PRESETS), default="default", help="Which rules to train by."
)
@click.option(
    "--tuner", type=click.Choice(TUNERS), help="What chooses the rates.  [default: gmpso]"
)
@click.option("--learning-rate", type=float, help="For the fixed tuner.")
@click.option("--regularization", type=float, help="For the fixed tuner.")
@click.option("--max-passes", type=int, metavar="N", help="Limit the passes before the refit.")
@click.option("--max-seconds", type=float, help="Stop training in time with the best model.")
@click.option("--checkpoint", metavar="FILE", help="Keep the run here, and go on from it.")
@click.option("--engine", type=click.Choice(ENGINES), default="local", help="Where the passes run.")
@click.option("--address", metavar="HOST:PORT", help="The Ray cluster.  [default: start one here]")
@click.option("--workers", type=int, metavar="N", help="Ray workers.  [default: one a node]")
@common.seed
@common.threads
@common.memory
@common.progress
@common.as_json
@read_options
def train(
    file: str,
    output: str | None,
    test: str | None,
    validation: str | None,
    split_by: SplitBy,
    as_json: bool,
    reading: dict[str, Any],
    **options: Any,
) -> None:
    """Train a model on FILE, a file of entries or a prepared store."""
    began = time.monotonic()
    options["engine"] = _engine(options["engine"], options.pop("address"), options.pop("workers"))
    given = {"validation": validation, "test": test}
    shares = {
        name: share for name, part in given.items() if (share := _as_fraction(f"--{name}", part))
    }
    if sum(shares.values()) >= 1:
        raise OptionError("--test and --validation leave nothing to train on; lower them")
    if output is not None:
        common.check_output(output, file, test, validation, options["checkpoint"])
    if options["checkpoint"] is not None:
        common.check_output(options["checkpoint"], file, test, validation)
    limits = {name: options[name] for name in ("threads", "memory", "progress")}

    files = sum(part is not None for part in given.values()) - len(shares)
    intent = Intent(options["rank"], shares.get("validation", 0.1), test is not None, files)
    with Resources().enclose(intent):
        data = read(file, **reading, **limits)
    common.say(f"{file}: {data._store['origin']['summary']}")
    parts = _split_off(data, shares, options["seed"], split_by)
    for name, part in given.items():
        if part is not None and name not in shares:
            parts[name] = read(part, **({} if is_store(part) else reading), **limits)
    if options["max_seconds"] is not None and options["max_seconds"] > 0:
        options["max_seconds"] = max(options["max_seconds"] - (time.monotonic() - began), 1e-3)
    try:
        model = fit(parts["train"], validation=parts.get("validation"), **options)
    except Interrupted as interruption:
        if output is not None:
            # Under another name, so that a finished model from an earlier run is not lost.
            rescued = Path(output).with_suffix(".interrupted" + Path(output).suffix)
            common.say(f"saving the best model so far as {rescued}; Ctrl-C again to skip that")
            interruption.model.save(rescued)
        raise
    if output is not None:
        model.save(output)
    for concern in concerns(model._header["training"]):
        if concern.serious:
            common.say(f"gmpl: warning: {concern}")

    info = model.info
    refit = f" + {info.refit_passes} to refit" if info.refit_passes else ""
    fields = {**asdict(info), "users": model.n_users, "items": model.n_items, "model": output}
    lines = {
        "trained on": f"{info.entries:,} entries, {model.n_users:,} users, {model.n_items:,} items",
        "passes": f"{info.passes}{refit} in {info.seconds:.3g} s  (stop: {info.stop})",
        "validation RMSE": f"{info.validation_rmse:#.5g}",
    }
    if "test" in parts:
        result = model.evaluate(parts["test"], **limits)
        fields["test"] = result._asked_for()
        lines |= common.evaluation_lines(result, "test ")
    lines["saved"] = output or "nothing; -o FILE saves the model"
    common.print_result(as_json, fields, lines)

"""`gmpl train`."""

import time
from collections.abc import Iterable
from dataclasses import asdict
from itertools import chain
from pathlib import Path
from typing import Any

import click

from gmpl import Dataset, Interrupted, Model, OptionError, Ray, fit, load, read
from gmpl._read.building import is_store
from gmpl._report.accounts import account_of
from gmpl._report.ranks import rank_fact
from gmpl._report.summaries import feature_facts, start_fact, steps_made, validation_fact
from gmpl._runtime import objectives
from gmpl._runtime.budget import Intent, Resources
from gmpl._serve.evaluation import measured
from gmpl._serve.leaks import check_start
from gmpl._serve.suggestions import better_objective
from gmpl._train.engines import ENGINES, runner
from gmpl._train.objectives import check_entries
from gmpl._train.start import refuse_tuning
from gmpl.cli import common, headings, messages
from gmpl.cli.holdout import DEFAULT_SHARE, Holdout, Split
from gmpl.cli.outputs import check_outputs
from gmpl.cli.reading import read_options
from gmpl.dataset import SPLITS, SplitBy, stored_of
from gmpl.model import fitted_of, knowing
from gmpl.tuning import PRESETS, TUNERS


def _rescue_path(output: str | None) -> str | None:
    """Another name than the output's, so that a finished model from an earlier run is not lost."""
    if output is None or not Path(output).name:
        return None
    return str(Path(output).with_suffix(".interrupted" + Path(output).suffix))


def _engine(name: str, address: str | None, workers: int | None) -> str | Ray:
    if name == "ray":
        engine = Ray(address=address, workers=workers)
        # Fails now, not after the long read, if the extra or the cluster is missing.
        runner(engine)
        return engine
    if address is not None or workers is not None:
        raise OptionError("--address and --workers are for a cluster; add --engine ray")
    return name


def _with_start(options: dict[str, Any], validation: str | None) -> dict[str, Any]:
    """The start model decides how the file is read, so it is opened first."""
    if validation is not None:
        raise refuse_tuning("validation")
    start = load(options["start"])
    objective, rank = options["objective"] or start.info.objective, options["rank"] or start.rank
    return options | {"start": start, "objective": objective, "rank": rank}


def _fit(
    splits: Iterable[Split], rescued: str | None, options: dict[str, Any]
) -> tuple[Model, Dataset | None]:
    """Trains on the first split that is not refused. Also gives that split's test entries."""
    refusals = []
    for parts, refit in splits:
        chosen = options | {"refit": refit} if options["refit"] is None else options
        test = parts.get("test")
        try:
            model = fit(parts["train"], validation=parts.get("validation"), **chosen)
            return knowing(model, test), test
        except OptionError as refusal:
            refusals.append(refusal)
        except Interrupted as interruption:
            if rescued is not None:
                messages.say(
                    f"saving the best model so far as {rescued}; Ctrl-C again to skip that"
                )
                knowing(interruption.model, test).save(rescued)
            raise
    raise refusals[0]


_model = headings.under("The model")
_held_out = headings.under("Held-out entries")
_effort = headings.under("Time and effort")
_tuning = headings.under("Tuning (seldom needed)")
_cluster = headings.under("A Ray cluster")


@headings.command
@click.argument("file")
@click.option("-o", "--output", metavar="FILE", help="Where to save the model.")
@_model(
    "--objective",
    type=click.Choice(list(objectives.SPECS)),
    help="Predict a value's mean (squared), its median (absolute) or the probability of a 1 "
    "(logistic); rank what users pick (ranking), or what they will pick from now on (next).  "
    "[default: squared, or ranking if there are no values]",
)
@_model(
    "--start",
    metavar="MODEL",
    help="Begin from an earlier model's factors and settings, and tune nothing. It is faster, "
    "and the new vectors fit the earlier ones. -o may name the same file.",
)
@_model(
    "--repeats",
    is_flag=True,
    default=None,
    help="Under next, learn and list what users pick again.",
)
@_model(
    "--rank",
    type=common.rank,
    metavar="N|auto",
    help="Factors for each id; auto chooses by short trials.  [default: 20, or 64 for lists]",
)
@_model("--non-negative", is_flag=True, default=None, help="Keep every factor at or above zero.")
@_model("--user-features", metavar="FILE", help="A table with a row that describes each user.")
@_model("--item-features", metavar="FILE", help="A table with a row that describes each item.")
@_held_out(
    "--test",
    metavar="FRACTION|DATE|FILE",
    help="Entries to measure the finished model on, such as 0.2, or all from a date on. "
    "It is not trained on them.",
)
@_held_out(
    "--validation",
    metavar="FRACTION|DATE|FILE",
    help="Entries by which gmpl chooses its settings and when to stop.  [default: 0.1]",
)
@_held_out(
    "--split-by",
    type=click.Choice(SPLITS),
    help="Hold out entries at random, a share of each user's, or the latest, with repeats kept.  "
    "[default: random; user for ranking; time for next]",
)
@_held_out(
    "--refit/--no-refit",
    default=None,
    help="After tuning, learn from the validation entries too.  [default: unless they are a file]",
)
@_effort(
    "--refine/--no-refine",
    default=None,
    help="End with a slower stage that usually lowers the error. For the squared objective.  "
    "[default: up to 5 million entries, or with features]",
)
@_effort("--max-passes", type=int, metavar="N", help="Stop tuning after N passes over the entries.")
@_effort("--max-seconds", type=float, help="Stop after about this long, with the best model yet.")
@_effort("--checkpoint", metavar="FILE", help="Save progress here. If FILE exists, resume from it.")
@_tuning(
    "--preset",
    type=click.Choice(PRESETS),
    default="default",
    help="paper trains by the method as it was published, for experiments.",
)
@_tuning("--tuner", type=click.Choice(TUNERS), help="What chooses the settings.  [default: gmpso]")
@_tuning("--learning-rate", type=float, help="Use this rate, untuned. Needs --regularization.")
@_tuning("--regularization", type=float, help="Use this penalty, untuned. Needs --learning-rate.")
@_cluster("--engine", type=click.Choice(ENGINES), default="local", help="Train here, or on Ray.")
@_cluster("--address", metavar="HOST:PORT", help="The cluster's head.  [default: start one here]")
@_cluster("--workers", type=int, metavar="N", help="Worker processes.  [default: one a node]")
@common.seed
@common.usual
@read_options
def train(
    file: str,
    output: str | None,
    test: str | None,
    validation: str | None,
    split_by: SplitBy | None,
    as_json: bool,
    reading: dict[str, Any],
    **options: Any,
) -> None:
    """Train a model on a file of ratings, clicks or other entries.

    FILE has a user, an item and perhaps a value in each row. It may also be a wide table, or a
    store from `gmpl prepare`. gmpl chooses the training settings itself.

    \b
    Examples:
      $ gmpl train ratings.csv --test 0.2 -o model.gmpl
      $ gmpl train ratings.csv --objective ranking --item-features films.csv -o picks.gmpl
    """
    began = time.monotonic()
    options["engine"] = _engine(options["engine"], options.pop("address"), options.pop("workers"))
    tunes = options["start"] is None
    if not tunes:
        check_outputs([options["checkpoint"]], [options["start"]])
        options = _with_start(options, validation)
    asked_for = options["objective"] and objectives.named(options["objective"])
    holdout = Holdout(validation, test, split_by, options["checkpoint"], asked_for, tunes=tunes)
    rescued = _rescue_path(output)
    inputs = [file, *holdout.files.values(), options["user_features"], options["item_features"]]
    check_outputs([output, options["checkpoint"], rescued], inputs)
    limits = common.limits(options)

    share = holdout.shares.get("validation", DEFAULT_SHARE)
    intent = Intent(
        options["rank"], share, test is not None, len(holdout.files), options["objective"]
    )
    learns_events = asked_for and asked_for.keeps_events
    events = {"duplicates": "keep"} if learns_events or holdout.keeps_events(asked_for) else {}
    given = reading if is_store(file) else events | reading
    with Resources().enclose(intent):
        data = common.read_aloud(file, **given, **limits)
    of_files = events | reading if learns_events else reading
    files = {
        name: read(part, **({} if is_store(part) else of_files), **limits)
        for name, part in holdout.files.items()
    }
    objective = objectives.chosen(options["objective"], stored_of(data).has_values)
    for part, use in ((data, "training"), (files.get("test"), "a test")):
        if part is not None and objective.family.predicts_values:
            check_entries(stored_of(part), objective, stored_of(part).resources, use)
    held_out = chain(
        [holdout.split(data, options["seed"], objective)],
        holdout.earlier_splits(
            lambda: data if given == reading else read(file, **reading, **limits),
            options["seed"],
            objective,
        ),
    )
    splits = ((parts | files, refit) for parts, refit in held_out)
    if options["max_seconds"] is not None and options["max_seconds"] > 0:
        options["max_seconds"] = max(options["max_seconds"] - (time.monotonic() - began), 1e-3)
    model, test_part = _fit(splits, rescued, options)
    if output is not None:
        model.save(output)

    info, fitted = model.info, fitted_of(model)
    account = account_of(fitted)
    fields = {**asdict(info), "users": model.n_users, "items": model.n_items, "model": output}
    lines = {
        "trained on": f"{info.entries:,} entries, {model.n_users:,} users, {model.n_items:,} items",
        "passes": f"{steps_made(info)} in {info.seconds:.3g} s  (stop: {account.stop()})",
    }
    if fitted.n_contexts is not None:
        lines["trained on"] += f", {fitted.n_contexts:,} contexts"
        fields["contexts"] = fitted.n_contexts
    fields["rank"] = model.rank
    if options["rank"] == "auto":
        lines["rank"] = rank_fact(fitted)
    lines |= start_fact(fitted) | feature_facts(fitted)
    if objective is objectives.SQUARED:
        lines["validation RMSE"] = f"{info.validation_rmse:#.5g}"
        lines |= account.summary_facts()
    else:
        lines |= validation_fact(account)
    if test_part is not None:
        if not tunes:
            tested = stored_of(test_part)
            check_start(fitted_of(options["start"]), fitted, tested, tested.resources)
        result = model.evaluate(test_part, **limits)
        fields["test"] = measured(result)
        lines |= common.evaluation_lines(result, "test ")
    if options["objective"] is None and (tip := better_objective(fitted.record, stored_of(data))):
        lines["suggestion"] = fields["suggestion"] = tip
    if limits_met := [str(found) for found in account.diagnostics() if found.holds_back]:
        lines["held back"] = fields["held_back"] = " ".join(limits_met)
    lines["saved"] = output or "nothing; -o FILE saves the model"
    common.print_result(as_json, fields, lines)

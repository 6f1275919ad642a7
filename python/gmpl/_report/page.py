"""A model's report: one HTML page that needs no other file."""

from importlib import resources
from pathlib import Path, PurePath

import jinja2

from gmpl import _core
from gmpl._report.account import Account
from gmpl._report.drawing import house_style
from gmpl._report.feature_tables import feature_table
from gmpl._report.ranks import rank_fact, rank_tables
from gmpl._report.summaries import ending, shape_of, start_fact, weight_facts
from gmpl._runtime.drafts import replacing
from gmpl._runtime.sides import ITEMS, USERS
from gmpl._runtime.wording import counted, percent, seconds, visible


def write(account: Account, target: Path) -> None:
    template = resources.files(__package__).joinpath("page.html").read_text(encoding="utf-8")
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    model, info = account.model, account.info
    with house_style():
        drawn = list(account.charts())
    page = environment.from_string(template).render(
        name=visible(PurePath(info.source).name or info.source),
        version=_core.VERSION,
        additions=info.updates,
        headlines=_headlines(account),
        diagnostics=account.diagnostics(),
        baseline=account.verdict().baseline.removeprefix("predicting "),
        charts=drawn,
        tables={"The data": _data_facts(account), "The run": _run_facts(account)},
        features=[table for side in (USERS, ITEMS) if (table := feature_table(model, side))],
        details=[*account.details(), *rank_tables(model, info.variance_shares)],
        measures_label=account.measures_label,
    )
    with replacing(target) as file:
        file.write(page.encode())


def _headlines(account: Account) -> list[tuple[str, str, str]]:
    """A label, a figure and a remark for each."""
    model, info, verdict = account.model, account.info, account.verdict()
    return [
        (f"Validation {model.objective.measure}", verdict.figure, verdict.basis),
        account.headline_baseline(),
        ("Entries", f"{info.entries:,}", shape_of(model)),
        (account.steps_label, f"{info.passes:,}", ending(account.stop())),
    ]


def _data_facts(account: Account) -> dict[str, str]:
    model, origin, values = account.model, account.record.origin, account.record.values
    spread = {
        "Values": f"{values.min:g} to {values.max:g}",
        "Mean": f"{values.mean:.4g}, with a deviation of {values.deviation:.4g}",
    }
    density = values.count / (model.n_users * model.n_items * (model.n_contexts or 1))
    return {
        "Source": visible(origin.source),
        "Read as": visible(origin.summary),
        "Shape": shape_of(model),
        "Trained on": f"{counted(values.count, 'entry', 'entries')}, {percent(density)} of all",
        **({"Values": "none, only pairs"} if origin.is_bare and values.max == 1 else spread),
        **{label.capitalize(): fact for label, fact in weight_facts(model).items()},
        "Validation": account.validation_size(),
        "Left out": f"{counted(origin.empty_values, 'empty value')}, "
        f"{counted(origin.bad_rows, 'bad row')}",
    }


def _run_facts(account: Account) -> dict[str, str]:
    model, info = account.model, account.info
    settings = model.record.recipe.settings
    tuner = f"{info.tuner}, {counted(settings.particles, 'particle')}"
    if info.tuner == "fixed":
        tuner = f"fixed, {account.fixed_settings()}"
    passes = account.pass_facts()
    if start := start_fact(model):
        passes = {label.capitalize(): fact for label, fact in start.items()}
        passes["Passes"] = f"{info.passes:,}, over all the entries"
    return {
        **account.rule_facts(),
        "Tuner": tuner,
        "Rank": rank_fact(model),
        "Seed": str(info.seed),
        **passes,
        **account.later_stage_facts(),
        "Time": f"{seconds(info.seconds)} s",
        "Kernel": model.record.kernel,
    }

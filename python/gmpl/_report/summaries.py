"""What a model says about itself, in a terminal and in a notebook."""

from gmpl._features.encoding import TakenColumn, describe
from gmpl._handles import FittedModel
from gmpl._record.info import ModelInfo
from gmpl._report.account import Account
from gmpl._report.diagnostics import headlines
from gmpl._report.ranks import rank_fact
from gmpl._runtime.sides import ROLES
from gmpl._runtime.wording import counted, excerpt, seconds, shape, visible

_MOST_COLUMNS = 40
_STOPS = {
    "max_iterations": "stopped by the iteration limit",
    "max_passes": "stopped by the pass limit",
    "max_seconds": "stopped by the time limit",
}


def ending(stop: str) -> str:
    return _STOPS.get(stop, stop)


def steps_made(info: ModelInfo) -> str:
    refit = f" + {info.refit_passes} to refit" if info.refit_passes else ""
    refine = f" + {info.refine_sweeps} sweeps to refine" if info.refine_sweeps else ""
    return f"{info.passes}{refit}{refine}"


def shape_of(model: FittedModel) -> str:
    contexts = "" if model.n_contexts is None else f", {counted(model.n_contexts, 'context')}"
    return shape(model.n_users, model.n_items) + contexts


def model_line(account: Account) -> str:
    model = account.model
    size = shape_of(model)
    measure = f"{model.objective.measure} {account.verdict().figure}"
    return f"<gmpl.Model: rank {model.header.rank}, {size}, validation {measure}>"


def validation_fact(account: Account) -> dict[str, str]:
    """The validation measure by its label, beside its baseline."""
    verdict = account.verdict()
    figures = f"{verdict.figure}  ({verdict.baseline}: {verdict.baseline_figure})"
    return {f"validation {account.model.objective.measure}": figures} | account.summary_facts()


def start_fact(model: FittedModel) -> dict[str, str]:
    if model.record.tuned_on is None:
        return {}
    run = f"a run on {counted(model.record.tuned_on, 'entry', 'entries')}"
    return {"started from": f"an earlier model; tuning and validation are those of {run}"}


def taken_columns(model: FittedModel, side: int) -> list[TakenColumn]:
    encoding = model.core.feature_encoding(side)
    return [] if encoding is None else describe(encoding)


def features_shaped_known_ids(model: FittedModel) -> bool:
    """Features reach the ids that have entries only through refining's average."""
    refinement = model.record.refinement
    return refinement is not None and refinement.share > 0


def feature_facts(model: FittedModel) -> dict[str, str]:
    """For each side that has features: whom they describe, and how each column was taken."""
    facts = {}
    for side, record in enumerate(model.record.features):
        if record is None:
            continue
        described = f"{counted(record.described, ROLES[side])} with entries"
        use = "" if features_shaped_known_ids(model) else "; only those without use them"
        facts[f"{ROLES[side]} features"] = f"{described}, and {record.placed:,} without{use}"
        columns = taken_columns(model, side)
        for column in columns[:_MOST_COLUMNS]:
            facts[f"  {ROLES[side]} {excerpt(column.name)}"] = visible(column.how)
        if rest := columns[_MOST_COLUMNS:]:
            used = sum(column.is_used for column in rest)
            facts[f"  other {ROLES[side]} columns"] = (
                f"{used:,} used, {len(rest) - used:,} left out"
            )
    return facts


def weight_facts(model: FittedModel) -> dict[str, str]:
    weights = model.record.entry_weights
    if weights is None:
        return {}
    return {"entries' weights": f"{weights.min:.4g} to {weights.max:.4g}, mean {weights.mean:.4g}"}


def model_facts(account: Account) -> dict[str, str]:
    model, info = account.model, account.info
    has_presets = "paper" not in model.objective.refusals
    rules = f"{info.preset} preset" if has_presets else f"{info.objective} objective"
    rules += ", non-negative" if info.non_negative else ""
    entries = counted(info.entries, "entry", "entries")
    entries += " (symmetric pairs, both ways)" if model.is_symmetric else ""
    rank = model.header.rank
    facts = {
        "source": info.source,
        "trained on": f"{entries}, {shape_of(model)}",
        **weight_facts(model),
        "method": f"rank {rank}, {rules}, {info.tuner} tuner, seed {info.seed}",
        **({"rank": rank_fact(model)} if model.record.recipe.rank_search else {}),
        "passes": f"{steps_made(info)} in {seconds(info.seconds)} s, {ending(account.stop())}",
        **start_fact(model),
        **feature_facts(model),
        **validation_fact(account),
    }
    if info.updates:
        facts["since then"] = f"{counted(info.updates, 'call')} of fold_in or update"
    if found := account.diagnostics():
        facts["warnings"] = headlines(found)
    return facts

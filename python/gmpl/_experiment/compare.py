"""`gmpl.compare`: the paper's experiment on any data."""

import polars as pl

from gmpl import _core
from gmpl._experiment import trials
from gmpl._experiment.results import CURVES, RUNS, Comparison
from gmpl._experiment.trials import METHODS, SUBSETS
from gmpl._read.read import as_dataset, resources_for
from gmpl._runtime import checks
from gmpl._runtime.progress import Display
from gmpl._runtime.wording import option
from gmpl._train.objectives import require_values
from gmpl.dataset import stored_of
from gmpl.errors import OptionError


def compare(
    data: object,
    *,
    repetitions: int = SUBSETS,
    rank: int = 20,
    max_passes: int | None = None,
    seed: int = 0,
    threads: int | None = None,
    memory: int | str | None = None,
    progress: bool | None = None,
) -> Comparison:
    """Runs the paper's comparison of tuning methods on your data.

    It measures SGD at grid-searched rates (M1), three particle swarms (M2 to M4) and gmpl's
    default preset. Without `max_passes`, it takes far longer than `fit`.

    The entries are split into ten subsets: seven train, one validates and two test, and each
    repetition rotates them by one. M1's rates are searched once, on the first repetition's
    validation entries. The paper's methods assume values of about 0 to 5.

    Args:
        data: A Dataset, or anything that `gmpl.read` takes.
        repetitions: From 1 to 10. Fewer give the first of the same ten.
        rank: Factors for each user and item.
        max_passes: A limit on every run. The paper's own is 1000 iterations, which for a swarm
            is 10,000 passes.
        seed: Of the subsets and the runs. It decides everything but the times.
        threads: By default, all that the process may use.
        memory: A bound on the whole process's resident memory, such as "2GiB".
        progress: By default, shown only on a terminal.

    Returns:
        Each method's test error and time. It prints as a table.

    Examples:
        >>> result = gmpl.compare("ratings.csv", repetitions=1, max_passes=20)
        >>> result.table["method"].to_list()
        ['M1', 'M2', 'M3', 'M4', 'default']
    """
    repetitions = checks.whole_number("repetitions", repetitions, 1, SUBSETS)
    rank = checks.whole_number("rank", rank, 1, _core.MAX_RANK)
    if max_passes is not None:
        max_passes = checks.whole_number("max_passes", max_passes, 1)
    seed = checks.seed(seed)
    limits = {"threads": threads, "memory": memory}
    options = {"objective": "squared", "rank": rank, "max_passes": max_passes, **limits}
    dataset = as_dataset(data, resources_for(data, **limits), progress)
    require_values(stored_of(dataset), "compare")
    if stored_of(dataset).store.has_context:
        raise OptionError(
            "compare measures the paper's methods, which have no context; "
            f"leave out {option('context')}"
        )

    runs: list[dict[str, object]] = []
    curves = [pl.DataFrame(schema=CURVES)]
    with Display(progress) as display:
        for repetition, split in enumerate(trials.rotations(dataset, repetitions, seed), 1):
            if repetition == 1:
                search = trials.search(split, options, display)
                rates = search.select("learning_rate", "regularization").row(0, named=True)
            for name, method in (METHODS | {"M1": METHODS["M1"] | rates}).items():
                done = len(runs) / (repetitions * len(METHODS))
                display.show("comparing", f"repetition {repetition} of {repetitions}: {name}", done)
                row, history = trials.measure(split, method | options)
                runs.append({"method": name, "repetition": repetition, **row})
                if repetition == 1 and history is not None:
                    curves.append(history.with_columns(method=pl.lit(name)).select(*CURVES))
    return Comparison(
        runs=pl.DataFrame(runs, schema=RUNS),
        search=search,
        curves=pl.concat(curves),
        rank=rank,
        data=dataset.info,
    )

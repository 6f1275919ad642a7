"""The simple lists that a model's lists must beat."""

NAMES = {
    "popular": "the most popular items",
    "lately": "the items popular lately",
    "own": "each user's most frequent items",
}


def strongest_baseline(**ndcgs: float | None) -> tuple[str, float]:
    """The name and the NDCG of the best of those measured. The first wins a tie."""
    measured = [(NAMES[key], ndcg) for key, ndcg in ndcgs.items() if ndcg is not None]
    return max(measured, key=lambda baseline: baseline[1])

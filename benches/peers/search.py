"""The grid and the final fit of a peer that is fitted once for each setting."""

import math
from collections.abc import Callable, Sequence

from entries import Entries, Fields, Values, clipped_rmse, load, serve

Predictor = Callable[[Entries], Values]
Fit = Callable[[Fields, Entries, Fields], tuple[Predictor, float]]
"""From a request, entries and settings to a predictor and the seconds of training alone."""


def serve_peer(fit: Fit, grid: Sequence[Fields]) -> None:
    def search(request: Fields) -> Fields:
        train, validation = load(request, "train"), load(request, "validation")
        points = []
        for settings in grid:
            predict, seconds = fit(request, train, settings)
            rmse = clipped_rmse(predict(validation), train, validation)
            points.append({"settings": settings, "validation_rmse": rmse, "seconds": seconds})
        return summary(points)

    def final(request: Fields) -> Fields:
        train, test = load(request, "train", "validation"), load(request, "test")
        predict, seconds = fit(request, train, request["settings"])
        return {"test_rmse": clipped_rmse(predict(test), train, test), "seconds": seconds}

    serve(grid=search, final=final)


def summary(points: Sequence[Fields]) -> Fields:
    """The best point's settings and error, with the seconds of all points."""
    finite = [point for point in points if math.isfinite(point["validation_rmse"])]
    best = min(finite, key=lambda point: point["validation_rmse"])
    return {**best, "seconds": sum(point["seconds"] for point in points), "points": points}

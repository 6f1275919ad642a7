"""When a share or a gain is worth a remark, in a run's record and in a measurement alike."""

# A gain over the baseline that is smaller than this is not worth a model.
LEAST_GAIN = 0.001
# Fewer pairs in both parts than this, as when some were rated twice, hardly move an error.
_TELLING_OVERLAP = 0.01


def is_nearly_all(unseen: int, total: int) -> bool:
    """Not quite all, since a few of the wrong ids can match by chance."""
    return unseen > 0 and unseen >= 0.95 * total


def overlap_flatters(overlap: int, entries: int) -> bool:
    """Whether enough of the entries that measure a model were given to it in training."""
    return overlap >= _TELLING_OVERLAP * entries

"""The data of the benchmarks and the accuracy tests; see docs/data-sets.md."""

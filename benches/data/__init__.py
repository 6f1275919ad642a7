"""The data of the benchmarks and the accuracy tests; see docs/benchmarks.md."""

"""A procedural performer whose joints are known exactly, for the demo, the tests and the benchmarks."""

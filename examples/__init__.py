"""Examples. This is a package so that the benchmarks can import what they share."""

"""Speed, memory and coverage, measured beside other engines. See `python -m benchmarks -h`."""

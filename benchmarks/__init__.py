"""Speed, accuracy and coverage benchmarks, and replications of the papers."""

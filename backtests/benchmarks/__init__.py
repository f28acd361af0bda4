"""Time svito_dist beside a baseline on the same input, in one run, and check that the answers agree."""

"""The estimator: influence, intervals, diagnostics, and the `Result` with its display."""

"""The public calls, one in each module, and the `Result` that they share."""

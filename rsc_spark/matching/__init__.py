"""Finding given rules in sequences, and in other rules, by walking a prefix tree of them."""

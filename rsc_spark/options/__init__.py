"""The options of the public calls: their definitions and the validation of their values."""

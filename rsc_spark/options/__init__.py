"""The options of the public calls: their definitions, their types and the validation of their values."""

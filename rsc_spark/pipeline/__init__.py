"""The procedures behind the public calls. Each is written once, for any engine."""

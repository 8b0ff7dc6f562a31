"""The engines, which move data and run functions: `local` on threads, and `spark`. They know nothing of mining.

`protocol` declares what an engine offers, and `choice` picks one for each call.
"""

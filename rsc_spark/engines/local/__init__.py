"""The in-process engine: Arrow tables and threads."""

"""Reading files on executors, by the same rules as in process."""

"""The Spark engine. It moves data; the mining itself is the code in `core`."""

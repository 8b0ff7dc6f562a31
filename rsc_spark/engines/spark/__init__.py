"""The Spark engine. It uses only DataFrames and `mapInArrow`, so it works alike on classic Spark and Spark Connect."""

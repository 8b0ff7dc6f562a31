"""The arrays that every other folder passes around: the ULT, blocks of sequences and rules."""

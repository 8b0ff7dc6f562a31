"""The two engines, which carry data through the other packages: `local` in this process, and `spark`."""

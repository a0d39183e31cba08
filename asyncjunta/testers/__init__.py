"""The testers: coroutines over `ask` and `sample` that do no I/O of their own."""

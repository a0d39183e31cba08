"""The testers: coroutines over `ask` and `sample` that do no I/O of their own.

`trials.py` draws, asks and scores every trial. The other modules give it their stopping rules.
"""

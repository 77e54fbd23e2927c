"""Where to start local searches, how hard to try, and when to stop. docs/auto.md has the method.

A run has a few *lanes*, each of which makes one search after another through the contract of `kernels.nlp`. Start at
`phases.py`, which takes a lane from phase to phase, and `lane.py`, which says what it holds. A tuned number stands at
the top of the file whose decision it tunes.
"""

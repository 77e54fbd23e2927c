"""Local solvers that take a formula and make a whole solve at once, to which a lane's own solver may delegate.

They answer `Need.SOLUTION` of `kernels.nlp.contract`. Nothing here imports torch, so that a worker starts quickly.
"""

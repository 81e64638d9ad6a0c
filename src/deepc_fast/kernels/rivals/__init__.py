"""Recovery from any history, for any model that can give the chance of an answer.

The model in charge, the leader, has two rivals: one that starts afresh, and the one that led before
the last change. A rival that predicts the answers better takes over, and the answers that it has
not heard stop counting. Compare Hazan and Seshadhri (2007), "Adaptive algorithms for online
decision problems", and Bousquet and Warmuth (2002), "Tracking a small set of experts by mixing past
posteriors".

Rivals cost time, so they are tried only while the cheap `detectors` suspect the leader. `trial`
judges them, and says what a model must provide. `contest` is what both keep.
"""

"""The kernels of `ThompsonPricer`.

The model is logit P(buy) = g(u), where u = ln price - theta . z is the price's residual, z holds
the scaled features, and g is a falling, piecewise-linear curve. A refit finds the mode of the
posterior (`fit`) and tabulates what to charge under it (`menu`); a price is a look-up (`steps`).

The constants were chosen together, on seeds and shuffles other than those that the docs report.
"""

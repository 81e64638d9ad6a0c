"""The kernels of `ThompsonPricer`. docs/thompson-method.md has the equations.

A customer buys with the chance `expit(interest) * expit(g(u) + odds)`, where g is a falling curve,
the residual is `u = (T(ln price - shift) - location) / exp(scale)`, and T is a Box-Cox transform.
Each of those channels is a sum of `terms`, which `screening` proposes and `selection` tests.
A `refit` finds the mode of the posterior (`fit`) and tabulates the curve (`demand_table`), for
`pricing` and `estimates` to search. `exploration` moves a price in order to learn.
A new model begins with a `search`, and `rivals` lets one take over from another.
`customer` adds a reference price and the `levels` of categorical features to the channels.
`stock` gives a season what it needs.
"""

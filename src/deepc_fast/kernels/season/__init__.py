"""The kernels of `Season`, which sells a limited stock by a deadline.

`_forecast` turns the contexts seen and a pricer's beliefs into a few types of period. `_plan` finds
what a unit of stock is worth under that demand, and `_steps` prices with that worth as a cost.
`_pricer` is all that they know of the pricer.
"""

"""Tables of units sold, as shops export them.

`_grain`       which columns, with the period, identify a row
`_tidy`        one row for each period and series, without wild cells
`_sold_out`    periods that ran out of stock, and signs of them
`_panel`       the regression with an effect for each series and each period
`_examine`     that regression on a log: its elasticities, and what stays in doubt
`_response`    what other prices would earn, by that regression
"""

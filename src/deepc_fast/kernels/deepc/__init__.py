"""The paper's four policies: its four hot loops, the grids, and the steps that compose them.

A step of DEEP-C, in section 3.1 of the paper, and where each part stands:

    P_c(t), the prices that cell c stands for            `_intervals`
    p_t, uniform on their union over the active cells    `_union`
    the cells c with p_t in P_c(t)                       `_checking`
    their counts T, revenues S and confidence bounds     `_statistics`
    the next active set                                  `_elimination`

`_grid` holds the cells over z and theta, and `_z_grid` those over z alone.
"""

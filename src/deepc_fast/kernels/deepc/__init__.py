"""The paper's four policies: its four hot loops, the grids, and the steps that compose them."""

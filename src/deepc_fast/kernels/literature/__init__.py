"""The states and steps of the policies that other authors published after DEEP-C, a file each.

A state is saved field by field, so a released field keeps its name and its meaning. The classes in
`policies/literature` have the equations.
"""

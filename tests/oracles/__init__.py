"""Slow, literal forms of each definition, in the papers' notation. They import nothing from the package.

Two-sample oracles take the samples `X` and `Y` and a distance function `d`. Graph oracles take the pooled
matrix `D` and each sample's group `Z`.
"""

"""Cluster unit rows by the angles between them.

`_selection` chooses the coordinates. It asks `_whitening`, which builds graphs with
`_affinity`, cuts them with `_spectral`, and compares the cuts by their likelihood.
`_counting` estimates the number of clusters, and `_outliers` scores single rows.
"""

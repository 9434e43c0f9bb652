"""Measurements of accuracy, speed and scale.

Run each as a module, from the root of a clone:

    python -m examples.benchmarks.speed.race_logistic --quick

``harness`` and ``cohorts`` hold what the three folders share.
"""

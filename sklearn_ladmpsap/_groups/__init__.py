"""Linear models with a penalty on overlapping groups, for any smooth loss.

A model brings a ``_loss.Loss`` and two thin classes. Data passes through:

``_estimator``, ``_cv``
    The scikit-learn faces: one ``alpha``, or a path that ``_scoring`` scores.
``_matching``, ``_structure``
    From the user's groups to columns, and from the options to a ``_penalty``.
``_solve``
    Hands a stage and its hooks to the engine, at one ``alpha`` or along a path.
``_problem``
    The objective (``_design``, ``_loss`` and ``_penalty``) and its two blocks.
    ``_kernel_bound`` gives their matrix penalty where a factor is too dear.
``_certificate``, ``_sharing``
    Bounds on the optimum, and the test of the penalty's dual ball behind them.
``_paper``
    The blocks and constants of the paper's Algorithm 3.
``_working_set``
    Accelerator, the ``restart`` hook: the engine sees few of the variables.
``_newton``, ``_hessian``, ``_active_set``
    Accelerator, the ``polish`` hook. Along a warm path it does nearly all the work.

``_lookup`` serves the tables and displays that read a fitted model.
"""

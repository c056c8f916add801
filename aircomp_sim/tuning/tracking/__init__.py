"""A controller that follows a moving channel with a fixed amount of work in each block.

It keeps continuous settings, baseband matrices and the multipliers of the power budgets, and takes
a fixed number of preconditioned gradient steps with momentum. It then rounds a copy of the
settings, and refits the baseband gain and the precoders. docs/controller.md describes the method.

    tuners.py            the `Tuner` for each kind of receiver
    objective.py         the cost, and its gradients in the baseband matrices
    budgets.py           the loops over the power budgets
    descent.py           the steps of the baseband matrices, and the control of their length
    baseband_metric.py   the metric of those steps
    network_descent.py   the steps of an analog network's settings
    network_metric.py    the metric of those steps
    analysis.py          the network's response on the band
    compensation.py      how the baseband matrices make up for a change of the network
    rounding.py          the choice of quantisation levels that keeps an interferer nulled
    fitting.py           the refit behind a network that is already set
    algebra.py           matrix products and solutions that report their arithmetic

Gradients are taken with respect to the complex conjugate, and so are half the derivative in real
coordinates. A "metric" M predicts that a move δ changes the cost by 2 gᵀδ + δᵀ M δ.
"""

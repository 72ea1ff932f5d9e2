import numpy as np


def gradient_error(model, x=None):
    """The distance from central differences, over the gradient's norm. Both are per relative change of a parameter."""
    x = model.start if x is None else x
    size = np.where(x == 0, 1.0, np.abs(x))
    exact, differences = model.objective_and_gradient(x)[1] * size, np.zeros(len(x))
    for i, nudge in enumerate(1e-6 * np.diag(size)):
        differences[i] = (model.objective(x + nudge) - model.objective(x - nudge)) / 2e-6
    return np.linalg.norm(exact - differences) / np.linalg.norm(exact)

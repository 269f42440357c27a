"""The probabilities of several models, from the simulations of each.

The views of all models are pooled, and which model a view shows is one more unknown to regress on
its statistics (compare Pudlo and others, "Reliable ABC model choice via random forests").
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import logsumexp

from jaxturing.fitting.pattern.statistical.regression import neighbourhood
from jaxturing.fitting.pattern.statistical.rounds import Inference

_REPEATS = 4  # of the regression, whose bumps and noise are random
_DOUBT = 1.0  # runs' worth of support that is added to every model's


def probabilities(inferences: Sequence[Inference], random: np.random.Generator) -> np.ndarray:
    """With equal chances beforehand. Each model's prior is where it forms patterns."""
    views = [inference.views for inference in inferences]
    counts = [len(own.run) for own in views]
    labels = np.repeat(np.arange(len(views)), counts)
    runs = np.concatenate([own.run for own in views]) * len(views) + labels
    statistics = np.concatenate([own.statistics for own in views])
    signs = np.concatenate([own.lens[:, 0] for own in views])
    unknowns = np.column_stack([np.eye(len(views))[labels], signs])
    support = np.zeros(len(views))
    for _ in range(_REPEATS):
        near = neighbourhood(statistics, inferences[0].scene.statistics, unknowns, runs, random)
        shares = np.maximum(near.weights @ near.adjusted[:, :-1] / near.weights.sum(), 0)
        effective = near.weights.sum() ** 2 / np.sum(
            np.bincount(runs[near.rows], near.weights) ** 2
        )
        support += shares / shares.sum() + _DOUBT / effective
    log_odds = np.log(support) + [_log_prior_share(inference) for inference in inferences]
    return np.exp(log_odds - logsumexp(log_odds))


def _log_prior_share(inference: Inference) -> float:
    """How much of the prior one view near the picture stands for.

    Later rounds crowd about the picture, so their number alone says nothing for a model.
    """
    draws = inference.draws
    assert draws is not None
    near = logsumexp(
        inference.log_weights(draws.original), b=draws.closeness / draws.closeness.sum()
    )
    return float(near - logsumexp(inference.log_weights(inference.views, scaled=False)))

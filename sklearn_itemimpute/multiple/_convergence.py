"""Whether the samplers of the m clones have converged."""

from sklearn.utils.validation import check_is_fitted

from sklearn_itemimpute._utils import FloatArray
from sklearn_itemimpute.multiple._multiple_imputer import MultipleImputer
from sklearn_itemimpute.multiple._run import Chains, chains_of_clones


def rhat(fitted_multiple_imputer: MultipleImputer) -> FloatArray:
    r"""Return the Gelman-Rubin statistic across the clones' traces.

    Values near 1 say that the chains have converged. Above about 1.1, raise
    the imputer's ``n_iter``. With only a few sweeps, the statistic is itself noisy.

    Parameters
    ----------
    fitted_multiple_imputer : MultipleImputer
        Fitted, with at least 2 clones of a sampler and at least 3 sweeps.

    Returns
    -------
    ndarray of shape (n_monitored,)
        One value for each of the clones' ``trace_names_``; with ``by``, for one group after
        the other.

    See Also
    --------
    sklearn_itemimpute.plot.traces : Draws the chains.

    Notes
    -----
    The first half of each trace is discarded. With :math:`T` sweeps left, mean variance
    :math:`W` within chains and variance :math:`B / T` of the chains' means, the statistic is
    :math:`\sqrt{((1 - 1/T) W + B / T) / W}`.

    Under bootstrap weights, as in :class:`~sklearn_itemimpute.JointItemImputer`, each chain has a
    limit of its own. The statistic is then the standard deviation between the chains in the last
    quarter of the steps, over that in the quarter before. It too is near 1 after convergence.

    Examples
    --------
    >>> from sklearn_itemimpute import BayesianTwoWayImputer, MultipleImputer
    >>> from sklearn_itemimpute.datasets import ampute, make_two_way
    >>> from sklearn_itemimpute.multiple import rhat
    >>> scores = ampute(make_two_way(random_state=0)[0], 0.2, random_state=0)
    >>> multiple = MultipleImputer(BayesianTwoWayImputer(), random_state=0).fit(scores)
    >>> bool(rhat(multiple).max() < 1.1)
    True
    """
    return chains_of(fitted_multiple_imputer).rhat


def chains_of(multiple: MultipleImputer) -> Chains:
    """Return the clones' traces, or say why there are none."""
    if not isinstance(multiple, MultipleImputer):
        raise TypeError(f"Pass the fitted MultipleImputer; got {type(multiple).__name__}.")
    check_is_fitted(multiple)
    chains = chains_of_clones(multiple.imputers_)
    if chains is None:
        raise ValueError(
            f"{multiple.imputers_[0]!r} runs no sampler, so it has no trace. JointItemImputer, "
            "BayesianTwoWayImputer and MultivariateNormalImputer do, with fill='draw'."
        )
    return chains

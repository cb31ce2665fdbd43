"""What linear mixed models and fits by cluster add to pooling: variances, and fewer df."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import block_diag
from scipy.special import chdtri

from sklearn_itemimpute._utils import FloatArray, IntArray
from sklearn_itemimpute.inference.pooling import dense
from sklearn_itemimpute.inference.rules import PooledEstimate


class Components(NamedTuple):
    """A mixed model's variances and covariances, and the covariance matrix of its fixed effects."""

    names: list[Any]
    estimates: FloatArray
    errors: FloatArray
    of_fixed: FloatArray


def variance_components(
    fit: Any, names: Sequence[str], group: str | None, unwhiten: FloatArray | None = None
) -> Components:
    """Describe a statsmodels fit, with standard errors from the expected information.

    ``names`` are those of its random effects. If their design was whitened by ``unwhiten``, the
    results are for the design as it was.
    """
    model, error, size = fit.model, fit.scale, len(names)
    unwhiten = np.eye(size) if unwhiten is None else unwhiten
    covariance = unwhiten @ np.reshape(fit.cov_re, (size, size)) @ unwhiten.T
    pairs = [(x, x) for x in range(size)] + [(x, y) for y in range(size) for x in range(y)]
    values = np.array([*(covariance[pair] for pair in pairs), *fit.vcomp, error])
    information, precision = np.zeros((len(values),) * 2), np.zeros((model.k_fe,) * 2)
    # What estimating the fixed effects takes from the information, under REML (Harville, 1977).
    first = np.zeros((len(values), *precision.shape))
    second = np.zeros((len(values), *first.shape))
    for number, fixed in enumerate(model.exog_li):
        blocks = [dense(each[number]) for each in model.exog_vc.mats]
        own = model.exog_re_li[number] @ np.linalg.inv(unwhiten) if size else fixed[:, :0]
        random = np.hstack([own, *blocks])
        owner = np.repeat(np.arange(-1, len(blocks)), [size, *(x.shape[1] for x in blocks)])
        # The derivative of the effects' covariance matrix by each parameter.
        parts = np.zeros((len(values) - 1, len(owner), len(owner)))
        for part, (x, y) in zip(parts, pairs, strict=False):
            part[x, y] = part[y, x] = 1.0
        for place in range(len(blocks)):
            parts[len(pairs) + place] = np.diag(owner == place)
        whole = block_diag(covariance, np.diag(np.asarray(fit.vcomp)[owner[size:]]))
        # By Woodbury's identity, the rows' precision matrix is (I - Z M Z') / error.
        products, cross = random.T @ random, random.T @ fixed
        middle = np.linalg.solve(error * np.eye(len(owner)) + whole @ products, whole)
        left = np.eye(len(owner)) - middle @ products
        once, twice = products @ left / error, products @ left @ left / error**2
        information[:-1, :-1] += np.einsum("aij,bji->ab", parts @ once, parts @ once) / 2
        information[:-1, -1] += np.einsum("aij,ji->a", parts, twice) / 2
        information[-1, -1] += (len(fixed) - len(owner) + np.trace(left @ left)) / error**2 / 2
        precision += (fixed.T @ fixed - cross.T @ middle @ cross) / error
        weighted = (fixed - random @ (middle @ cross)) / error
        moved = np.concatenate([random @ (parts @ (random.T @ weighted)), [weighted]])
        first += weighted.T @ moved
        second += moved.swapaxes(1, 2)[:, None] @ (moved - random @ (middle @ (random.T @ moved)))
    information[-1, :-1] = information[:-1, -1]
    of_fixed = np.linalg.inv(precision)
    if fit.method == "REML":
        information += np.einsum("aij,bji->ab", of_fixed @ first, of_fixed @ first) / 2
        information -= np.einsum("ij,abji->ab", of_fixed, second) / error
    by = "" if group is None else f" | {group}"
    labels = [
        f"var({names[x]}{by})" if x == y else f"cov({names[x]}, {names[y]}{by})" for x, y in pairs
    ]
    labels += [*(f"var({name})" for name in model.exog_vc.names), "var(Residual)"]
    sizes = np.sqrt(information.diagonal())
    errors = np.sqrt(np.linalg.pinv(information / sizes / sizes[:, None]).diagonal()) / sizes
    return Components(labels, values, errors, of_fixed)


def with_variance_intervals(pooled: PooledEstimate, is_variance: Sequence[bool]) -> PooledEstimate:
    """Give the variances Satterthwaite's (1946) intervals, which stay above 0, and no p-value."""
    if not any(is_variance):
        return pooled
    tail, estimate = (1 - pooled.confidence) / 2, pooled.estimate
    with np.errstate(all="ignore"):
        df = 2 * (estimate / pooled.std_error) ** 2
        ends = [df * estimate / chdtri(df, level) for level in (tail, 1 - tail)]
    # Near 0 that interval has no upper end worth the name, and the plain one is the more useful.
    is_clear = np.array(is_variance) & (df >= 2)
    low = np.where(is_variance, pooled.ci_low.clip(0), pooled.ci_low)
    return replace(
        pooled,
        ci_low=np.where(is_clear, ends[0], low),
        ci_high=np.where(is_clear, ends[1], pooled.ci_high),
        p_value=np.where(is_variance, np.nan, pooled.p_value),
    )


def df_by_level(
    design: FloatArray, groups: IntArray, random: FloatArray | None = None
) -> FloatArray:
    """Return each column's degrees of freedom (Raudenbush & Bryk, 2002).

    A column that is a random effect's column times a property of the group has those of the groups,
    less the number of such columns. In a mixed model, the others have those of the rows. Without
    ``random`` the variance is cluster-robust, and no column has more than the groups less 1.
    """
    groups = np.unique(groups, return_inverse=True)[1]
    n_groups, (n_rows, n_columns) = groups.max() + 1, design.shape
    df = np.full(n_columns, n_groups - 1.0 if random is None else n_rows - n_groups - n_columns + 1)
    for effect in np.ones((1, n_rows)) if random is None else random.T:
        sums = np.array([np.bincount(groups, column * effect) for column in design.T])
        slopes = sums / np.bincount(groups, effect**2).clip(1e-300)
        left = np.linalg.norm(design - slopes.T[groups] * effect[:, None], axis=0)
        is_between = left <= 1e-8 * np.linalg.norm(design, axis=0)
        # A Cox model has no intercept, but its baseline hazard counts as one.
        between = np.column_stack([np.ones(n_groups), slopes[is_between].T])
        df[is_between] = np.minimum(df[is_between], n_groups - np.linalg.matrix_rank(between))
    return df.clip(1)

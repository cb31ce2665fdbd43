"""What a method declares about itself, and the list of the methods that have done so."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Literal

from sklearn_itemimpute._utils import check_choice, is_old_name

_METHODS: dict[str, Any] = {}

# Several of our methods cite it.
VAN_GINKEL_2007A = (
    "Van Ginkel, J. R., van der Ark, L. A., & Sijtsma, K. (2007a). Multiple imputation of item "
    "scores in test and questionnaire data, and influence on psychometric results. Multivariate "
    "Behavioral Research, 42, 387-414."
)


@dataclass(frozen=True, kw_only=True)
class MethodInfo:
    """What an imputation method can do, and how to cite it.

    It is the ``info`` attribute of an imputer's class. The command, the report, the error messages
    and the manual's table all read it there. The defaults claim nothing.

    Parameters
    ----------
    name : str
        The command's ``--method``.
    description : str
        Completes "We imputed them 20 times by ...", with a citation by author and year.
    references : list of str, default=()
        The cited works in full.
    use_when : str, default=""
        When to choose it.
    unordered_labels : bool, default=False
        Whether it fills nominal items. If not, ``fit`` refuses them.
    covariates : {"any", "classes", "ignored"}, default="ignored"
        The covariates that it uses: of any kind, only those that sort people into classes, or none.
    within_scales : bool, default=False
        Whether it sees one scale at a time.
    proper : bool, default=False
        Whether its draws include the uncertainty about its parameters.
    clusters : bool, default=False
        Whether it models clusters. It then finds them in the score matrix's ``clusters``.
    occasions : bool, default=False
        Whether it models many waves with a row per occasion, from the score matrix's ``times``.
    weights : bool, default=False
        Whether it can learn from sampling weights and strata, which it then gets as covariates.
    analyses : bool, default=False
        Whether its draws may be resampled to suit the codebook's ``analyses``. For that they must
        depend on all the other items and covariates.
    ignores_order : bool, default=False
        Whether it treats ordinal items as unordered labels. Pooling them then warns.
    evens_correlations : bool, default=False
        Whether it makes all items of a scale correlate alike. Pooling correlations then warns.
    releases_gil : bool, default=False
        Whether most of its work is compiled and thread-safe. Its clones then run in threads.

    See Also
    --------
    BaseItemImputer : The class to extend for a new method.

    Examples
    --------
    >>> from sklearn_itemimpute import MethodInfo, TwoWayImputer
    >>> MethodInfo(name="hot-deck", description="hot-deck imputation").proper
    False
    >>> TwoWayImputer.info.within_scales
    True
    """

    name: str
    description: str
    references: Sequence[str] = ()
    use_when: str = ""
    unordered_labels: bool = False
    covariates: Literal["any", "classes", "ignored"] = "ignored"
    within_scales: bool = False
    proper: bool = False
    clusters: bool = False
    occasions: bool = False
    weights: bool = False
    analyses: bool = False
    ignores_order: bool = False
    evens_correlations: bool = False
    releases_gil: bool = False

    def __post_init__(self) -> None:
        check_choice("covariates", self.covariates, ("any", "classes", "ignored"))
        given = [self.references] if isinstance(self.references, str) else self.references
        object.__setattr__(self, "references", tuple(given))


def register_method(cls: Any) -> None:
    """List a class under its declared name. One of ours is never displaced."""
    holder = _METHODS.get(cls.info.name)
    if holder is not None and _is_ours(holder) and not _is_ours(cls):
        raise ValueError(
            f"{cls.__name__} is named {cls.info.name!r}, as {holder.__name__} is. "
            "Give its MethodInfo another name."
        )
    _METHODS[cls.info.name] = cls


def known_methods(*, only_ours: bool = False, old_names: bool = False) -> dict[str, Any]:
    """Return the imputer classes that have been imported, by name."""
    return {
        name: cls
        for name, cls in _METHODS.items()
        if (_is_ours(cls) or not only_ours) and (old_names or not is_old_name(cls))
    }


def methods_that(can: Callable[[MethodInfo], bool]) -> str:
    """Name, for a message, our proper methods that have an ability."""
    ours = known_methods(only_ours=True).values()
    return " or ".join(sorted(cls.__name__ for cls in ours if cls.info.proper and can(cls.info)))


def _is_ours(cls: type) -> bool:
    return cls.__module__.startswith("sklearn_itemimpute.")

"""The two ways in which a result can be refused although its arguments are valid."""


class UndefinedError(ValueError):
    """The result does not exist for this model, so no amount of work would give it.

    A variance may diverge, a stationary law may not be unique, or there may be no limit.
    """

    __module__ = "herdabm.theory"


class OutOfReachError(ValueError):
    """The result may exist, but cannot be computed to its accuracy in reasonable time or memory."""

    __module__ = "herdabm.theory"

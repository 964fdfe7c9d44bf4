# cython: language_level=3, cdivision=True
"""A Market's parameters, and the rates that its kernels share."""

from libc.math cimport exp, log1p

ctypedef struct Market:
    double eps_cf
    double eps_fc
    double eps_cc
    double H
    double a_tau
    double alpha
    double day  # in scaled time
    double min_fundamentalists


cdef inline Market market_of(object dynamics):
    cdef Market market
    market.eps_cf, market.eps_fc, market.eps_cc, market.H = dynamics.chartists
    market.day, market.a_tau, market.alpha, market.min_fundamentalists = dynamics.activity
    # Without feedback an overflow of a_tau * x must not matter.
    if not market.alpha:
        market.a_tau = 0
    return market


cdef inline double log_activity(const Market* market, double x) noexcept nogil:
    return market.alpha * log1p(market.a_tau * x)


cdef inline double speed(
    const Market* market, double fundamentalists, double chartists
) noexcept nogil:
    """Internal time per day: what multiplies all six rates."""
    cdef double x = chartists / max(fundamentalists, market.min_fundamentalists)
    return market.day * exp(log_activity(market, x))


cdef inline double leaving(
    const Market* market, double fundamentalists, double chartists
) noexcept nogil:
    """Rate at which chartists turn fundamentalist, in internal time."""
    return chartists * (market.eps_cf + fundamentalists)


cdef inline double joining(
    const Market* market, double fundamentalists, double chartists
) noexcept nogil:
    """Rate at which fundamentalists turn chartist, in internal time."""
    return fundamentalists * (market.eps_fc + chartists)

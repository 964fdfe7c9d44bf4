# cython: language_level=3, cdivision=True
"""Formulas for the kernels: their values at a point, at several points, and over a box."""

from libc.math cimport NAN, cos, exp, fabs, log, pow, sin, sqrt, tanh
from libc.stdint cimport int32_t

cdef enum:
    POINTS = 16  # that `evaluate_points` takes at once

cdef enum Operation:  # in the order of models.OPERATIONS
    ADD, SUBTRACT, MULTIPLY, DIVIDE, POWER, NEGATIVE, EXP, LOG, SQRT, ABS, MIN, MAX, TANH, SIN, COS
    WHERE_LESS

ctypedef struct Instruction:
    # An operation, and the registers of its result and its arguments.
    int32_t operation, result, a, b, c, d

ctypedef struct Interval:
    double low, high
    bint may_be_nan

cdef class Code:
    cdef Instruction* instructions
    cdef Py_ssize_t size
    cdef readonly object registers, results
    cdef object _memory

cdef void evaluate(const Instruction* code, Py_ssize_t size, double* registers) noexcept nogil
cdef void evaluate_points(
    const Instruction* code, Py_ssize_t size, double* registers
) noexcept nogil
cdef void enclose(const Instruction* code, Py_ssize_t size, Interval* registers) noexcept nogil
cdef Interval point(double value) noexcept nogil


cdef inline double apply(
    int32_t operation, double a, double b, const double* c, const double* d
) noexcept nogil:
    """One operation. As in `models.OPERATIONS`, a NaN is passed on and 0 has no sign."""
    if operation == ADD:
        return a + b
    elif operation == SUBTRACT:
        return a - b
    elif operation == MULTIPLY:
        return a * b
    elif operation == DIVIDE:
        return a / (b + 0.0)
    elif operation == POWER:
        return pow(a + 0.0, b)
    elif operation == NEGATIVE:
        return -a
    elif operation == EXP:
        return exp(a)
    elif operation == LOG:
        return log(a)
    elif operation == SQRT:
        return sqrt(a)
    elif operation == ABS:
        return fabs(a)
    elif operation == MIN:
        return a if a < b or a != a else b
    elif operation == MAX:
        return a if a > b or a != a else b
    elif operation == TANH:
        return tanh(a)
    elif operation == SIN:
        return sin(a)
    elif operation == COS:
        return cos(a)
    return c[0] if a < b else d[0] if a >= b else NAN

# cython: language_level=3, cdivision=True, wraparound=False, initializedcheck=False
"""An interpreter for the `Program` of a model, in ordinary and in interval arithmetic.

The first registers hold the counts and the next the time, which a kernel sets before it evaluates.
"""

from libc.math cimport INFINITY, floor, fmax, fmin, isinf, isnan

import numpy as np

from ..models import OPERATIONS

cdef dict CODES = {name: code for code, name in enumerate(OPERATIONS)}
cdef Interval ANYTHING = Interval(-INFINITY, INFINITY, True)


cdef class Code:
    """The instructions for the nodes `results` of a program, with all that is constant done.

    `registers` holds the constants, for a kernel to copy, and `results` the register of each node.
    """

    def __init__(self, program, results, Py_ssize_t n_states, double n_agents):
        cdef double c, d
        values, varying = [0.0] * (n_states + 1), [True] * (n_states + 1)
        places, code = {}, []
        for index in program.needed(*results):
            kind, arguments, value = program.nodes[index]
            if kind in ("count", "t"):
                places[index] = value if kind == "count" else n_states
                continue
            places[index] = len(values)
            operands = [places[argument] for argument in arguments]
            varying.append(any([varying[operand] for operand in operands]))
            if kind == "power" and not varying[operands[1]] and values[operands[1]] == 2:
                kind, operands = "multiply", operands[:1]
            operands += operands[:1] * (4 - len(operands))
            if varying[places[index]]:
                code.append([CODES[kind], places[index], *operands])
                value = 0.0
            elif operands:
                c, d = values[operands[2]], values[operands[3]]
                value = apply(CODES[kind], values[operands[0]], values[operands[1]], &c, &d)
            elif kind != "number":
                value = n_agents if kind == "N" else program.parameters[value]
            values.append(value)
        self.registers, self.results = np.array(values, float), [places[i] for i in results]
        # The spare row gives an empty program an address.
        self._memory, self.size = np.array([*code, [0] * 6], np.int32), len(code)
        cdef int32_t[:, ::1] memory = self._memory
        self.instructions = <Instruction*>&memory[0, 0]

    def split(self):
        """The instructions that each result needs, one after another, and where each list ends."""
        arguments = {row[1]: row[2:] for row in self._memory[:self.size].tolist()}
        rows = {register: row for row, register in enumerate(arguments)}
        chosen, ends = [], [0]
        for result in self.results:
            found, pending = set(), [result]
            while pending:
                register = pending.pop()
                if register in rows and register not in found:
                    found.add(register)
                    pending += arguments[register]
            chosen += [rows[register] for register in sorted(found)]
            ends.append(len(chosen))
        return self._memory[[*chosen, self.size]], np.array(ends, np.int32)

    def values_at(self, variables):
        """The results at these counts and this time, so that the interpreter can be tested."""
        registers = self.registers.copy()
        registers[:len(variables)] = variables
        cdef double[::1] view = registers
        evaluate(self.instructions, self.size, &view[0])
        return registers[self.results]

    def bounds_over(self, low, high):
        """Likewise over a box: the low and the high bound of each, and whether it may be NaN."""
        cdef char[::1] memory = np.zeros(len(self.registers) * sizeof(Interval), np.int8)
        cdef Interval* intervals = <Interval*>&memory[0]
        for i, value in enumerate(self.registers):
            intervals[i] = point(value)
        for i in range(len(low)):
            intervals[i] = Interval(low[i], high[i], False)
        enclose(self.instructions, self.size, intervals)
        return [tuple((<dict>intervals[i]).values()) for i in self.results]


cdef void evaluate(const Instruction* code, Py_ssize_t size, double* registers) noexcept nogil:
    cdef const Instruction* end = code + size
    while code != end:
        registers[code.result] = apply(
            code.operation, registers[code.a], registers[code.b],
            registers + code.c, registers + code.d,
        )
        code += 1


cdef void evaluate_points(
    const Instruction* code, Py_ssize_t size, double* registers
) noexcept nogil:
    """`evaluate`, with `POINTS` values in each register. They share the cost of interpreting."""
    cdef const Instruction* end = code + size
    while code != end:
        # With a constant operation the compiler makes a vector loop.
        if code.operation == ADD:
            at_points(ADD, code, registers)
        elif code.operation == MULTIPLY:
            at_points(MULTIPLY, code, registers)
        elif code.operation == DIVIDE:
            at_points(DIVIDE, code, registers)
        else:
            at_points(code.operation, code, registers)
        code += 1


cdef inline void at_points(
    int32_t operation, const Instruction* code, double* registers
) noexcept nogil:
    cdef Py_ssize_t i
    cdef double* out = registers + POINTS * code.result
    cdef const double* a = registers + POINTS * code.a
    cdef const double* b = registers + POINTS * code.b
    cdef const double* c = registers + POINTS * code.c
    cdef const double* d = registers + POINTS * code.d
    for i in range(POINTS):
        out[i] = apply(operation, a[i], b[i], c + i, d + i)


cdef void enclose(const Instruction* code, Py_ssize_t size, Interval* registers) noexcept nogil:
    """Bound what `evaluate` would give anywhere in a box.

    Rounding is monotone, so the bounds need no outward rounding to hold for the rounded values.
    """
    cdef const Instruction* end = code + size
    cdef Interval a, b, result
    while code != end:
        a, b = registers[code.a], registers[code.b]
        if code.operation == WHERE_LESS:
            result = where_less(a, b, registers[code.c], registers[code.d])
        elif a.low == a.high and b.low == b.high:
            result = point(apply(code.operation, a.low, b.low, NULL, NULL))
        elif code.operation == MULTIPLY and code.a == code.b:
            a = size_of(a)
            result = Interval(a.low * a.low, a.high * a.high, False)
        else:
            result = bounded(code.operation, a, b)
        result.may_be_nan |= a.may_be_nan | b.may_be_nan
        registers[code.result] = result
        code += 1


cdef Interval point(double value) noexcept nogil:
    return ANYTHING if isnan(value) else Interval(value, value, False)


cdef inline Interval hull(Interval a, Interval b) noexcept nogil:
    return Interval(fmin(a.low, b.low), fmax(a.high, b.high), a.may_be_nan | b.may_be_nan)


cdef inline Interval where_less(Interval a, Interval b, Interval c, Interval d) noexcept nogil:
    return c if a.high < b.low else d if a.low >= b.high else hull(c, d)


cdef inline Interval size_of(Interval a) noexcept nogil:
    return Interval(max(a.low, -a.high, 0.0), max(-a.low, a.high), a.may_be_nan)


cdef inline bint has_zero(Interval a) noexcept nogil:
    return a.low <= 0 <= a.high


cdef inline bint has_infinity(Interval a) noexcept nogil:
    return isinf(a.low) or isinf(a.high)


cdef inline Interval corners(int32_t operation, Interval a, Interval b) noexcept nogil:
    """The bounds of an operation that is monotone in each argument."""
    cdef double w = apply(operation, a.low, b.low, NULL, NULL)
    cdef double x = apply(operation, a.high, b.high, NULL, NULL)
    cdef double y = w, z = x
    if operation == SUBTRACT or operation == MULTIPLY or operation == DIVIDE or operation == POWER:
        y = apply(operation, a.low, b.high, NULL, NULL)
        z = apply(operation, a.high, b.low, NULL, NULL)
    if isnan(w) or isnan(x) or isnan(y) or isnan(z):
        return ANYTHING
    return Interval(min(w, x, y, z), max(w, x, y, z), False)


cdef inline Interval bounded(int32_t operation, Interval a, Interval b) noexcept nogil:
    cdef Interval result
    cdef bint undefined = False
    if operation == ADD:
        result = corners(ADD, a, b)
        undefined = isnan(a.low + b.high) or isnan(a.high + b.low)
    elif operation == MULTIPLY:
        result = corners(MULTIPLY, a, b)
        undefined = (has_zero(a) and has_infinity(b)) or (has_zero(b) and has_infinity(a))
    elif operation == DIVIDE:
        result = corners(DIVIDE, a, b)
        if b.low < 0 <= b.high:
            result.low, result.high = -INFINITY, INFINITY
        undefined = has_zero(a) and has_zero(b)
    elif operation == POWER:
        return power(a, b)
    elif operation == ABS:
        return size_of(a)
    elif operation == SIN or operation == COS:
        return wave(operation, a)
    else:
        if (operation == LOG or operation == SQRT) and a.low < 0:
            undefined, a.low = True, 0
        result = corners(operation, a, b)
    result.may_be_nan |= undefined
    return result


cdef inline Interval power(Interval a, Interval b) noexcept nogil:
    cdef Interval result
    cdef bint whole = b.low == b.high and b.low == floor(b.low)
    if whole and not has_zero(a):
        return corners(POWER, a, b)
    result = corners(POWER, size_of(a), b)
    if whole and b.low / 2 == floor(b.low / 2):
        return result
    if whole and b.low > 0:
        return corners(POWER, a, b)
    if a.low < 0:  # which may give the other sign, or no number
        return Interval(-result.high, result.high, not whole)
    return result


cdef inline Interval wave(int32_t operation, Interval a) noexcept nogil:
    """The bounds of a sine or a cosine. Less than half a period holds one extreme at most."""
    if not a.high - a.low < 3:
        return Interval(-1, 1, has_infinity(a))
    cdef Interval result = corners(operation, a, a)
    cdef double first_slope = cos(a.low) if operation == SIN else -sin(a.low)
    cdef double last_slope = cos(a.high) if operation == SIN else -sin(a.high)
    if first_slope > 0 > last_slope:
        result.high = 1
    elif first_slope < 0 < last_slope:
        result.low = -1
    return result

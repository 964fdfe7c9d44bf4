"""Long statistical checks: ``make validate``, or ``python -m validation [name...]``.

Each module here whose name has no leading underscore is one set of checks. The first line of its
docstring is its title, and its generator ``checks()`` yields what the functions of `_check` return.
"""

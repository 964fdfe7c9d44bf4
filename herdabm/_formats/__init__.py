"""The layouts of the files that we write, and their versions. One module is one layout.

A layout turns plain values and arrays into bytes and back, and knows no class of ours. So a result
can save itself without importing `storage`, which builds results from files.
"""

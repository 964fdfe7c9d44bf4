"""What every package shares. Any of them may import any module here.

`checks` and `labels` hold the checks of arguments, `seeds` and `draws` the randomness, `driver` the
contract of a kernel and the loop that runs one, `market_rates` the rates that kernels share,
`progress` the bar, `machine` the memory and cores at hand, `files` safe writing, and `wording`
pieces of English.
"""

"""The steps of `read_prices`: file, grid of cells, table, columns, times and numbers, series."""

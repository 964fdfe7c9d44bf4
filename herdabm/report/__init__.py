"""The page and the house style."""

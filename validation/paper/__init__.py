"""The figures and claims of the paper, from the SDE, finite populations and real prices."""

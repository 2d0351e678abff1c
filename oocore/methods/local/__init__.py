"""Where among the samples one group is in excess: the neighbourhoods, their test, and subpopulations."""

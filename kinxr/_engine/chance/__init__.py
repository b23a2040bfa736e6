"""How the numbers of kin vary around their mean: generating functions, and simulated lives."""

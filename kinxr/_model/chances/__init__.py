"""The calls that go beyond the mean: distributions, bereavement and simulated lives."""

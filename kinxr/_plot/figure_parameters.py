"""The options that figures share, as entries for their docstrings."""

FIGURE_PARAMETERS = """
hue : str, optional
    A dimension that gets a colour for each label, such as "country" or "kin_sex".
col : str, optional
    A dimension that gets a panel for each label, up to 30. Any dimension that the figure does not show
    must have a single label, so select from it first with `.sel`.
col_wrap : int, optional
    The number of panels in a row. By default it suits the figure, and is at most 4.
ax : matplotlib.axes.Axes, optional
    The axes to draw a single panel on. By default a new figure is made.
"""

"""The numpydoc entries of the options that several analyses share."""

ANALYSIS_PARAMETERS = """\
kin_age : slice, optional
    Count only kin of these ages, in years. Both ends are included, so `slice(0, 17)` is under 18 at a step of
    one year, and `slice(65, None)` is 65 and over. The default is all ages.
weights : DataArray or Series, optional
    What each relative counts for, such as a prevalence by `age` and `sex`. Its labels must cover all the kin
    who are counted. By default each counts as 1.
relative_stage : {"same", "other"}, optional
    Count only kin who are in the same stage or place as Focal, or in any other. The network must have been
    projected with `focal_stage`.
by : str or list of str, optional
    Which of "kin_sex", "kin_stage" and "kin_age" to keep as dimensions. By default all three are summed over.
retrospective : bool, default False
    Count from birth up to each exact age, for a Focal who reaches it, and not from each age until her death.
until : float, optional
    Stop counting at this exact age of Focal, in years, so that 65 covers the ages 0 to 64. By default her
    whole life counts.
"""

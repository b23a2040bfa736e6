"""Kin in everyday words, and lists that name a sex for each."""

import pytest
from made_up import assert_close, nothing_computes, random_rates

import kinxr
from kinxr._cli.main import main
from kinxr._facts.kin_choice import parse_kin
from kinxr._facts.kin_types import KIN_TYPES
from kinxr._words.kin_words import kin_words


@pytest.mark.parametrize(
    ("word", "name", "sex"),
    [
        ("Husband", "partner", "male"),
        ("wives", "partner", "female"),
        ("spouses", "partner", None),
        ("mother-in-law", "parent_in_law", "female"),
        ("sons in law", "child_in_law", "male"),
        ("children-in-law", "child_in_law", None),
        ("sister-in-laws", "sibling_in_law", "female"),
        ("wife's father", "parent_in_law", "male"),
        ("father's sisters", "paternal_aunt_uncle", "female"),
        ("mother’s older brothers", "maternal_older_aunt_uncle", "male"),
        ("mother's father", "maternal_grandparent", "male"),
        ("parents' siblings", "aunt_uncle", None),
        ("father's half-brothers", "paternal_half_aunt_uncle", "male"),
        ("paternal grandparents", "paternal_grandparent", None),
        ("half-sisters", "half_sibling", "female"),
        ("older paternal half brothers", "paternal_half_older_sibling", "male"),
        ("maternal first cousins", "maternal_cousin", None),
        ("female cousins", "cousin", "female"),
        ("son's wife", "child_in_law", "female"),
        ("dad's mum", "paternal_grandparent", "female"),
        ("grandma", "grandparent", "female"),
        ("os", "older_sibling", None),
    ],
)
def test_words(word, name, sex):
    ((kin_type),) = parse_kin(word)
    assert (kin_type.name, kin_type.sex) == (name, sex)


def test_every_name_and_every_label_of_a_figure_is_understood():
    for name, kin_type in KIN_TYPES.items():
        assert parse_kin(name) == (kin_type,)
        for sex in (None, "female", "male") if 0 < kin_type.facts.degree < 5 else ():
            assert parse_kin(kin_words(kin_type._replace(sex=sex))) == (kin_type._replace(sex=sex),)


@pytest.mark.parametrize(
    "word",
    [
        *(
            "stepmother",
            "step-grandmother",
            "godparent",
            "godchild",
            "twin",
            "bother",
            "in-laws",
            "ex-husband",
        ),
        *("maternal sibling", "paternal parent", "half parent", "half grandchild", "paternal full sibling"),
        *("cousin-in-law", "grandparent-in-law", "son's sons", "sister's husband", "mother's children"),
        *("mother's mother's mother", "male sisters", "older cousins", "widow", "x" * 10**5, "half " * 10**4),
    ],
    ids=lambda word: word[:25],
)
def test_no_other_relative_is_suggested(word):
    with pytest.raises(ValueError, match="is not a kin type") as error:
        parse_kin(word)
    assert "Did you mean" not in str(error.value)


@pytest.mark.parametrize(
    ("slip", "word"), [("parnter", "partner"), ("paternal granmother", "paternal_grandmother")]
)
def test_a_slip_is_mended(slip, word):
    with pytest.raises(ValueError, match=f"Did you mean '{word}'"):
        parse_kin(slip)


def test_each_word_of_a_list_keeps_its_sex():
    rates = random_rates()
    whole = rates.kin.project(kin=["parent", "child"])
    mother, sons = (rates.kin.project(kin=word).kin for word in ("mother", "sons"))
    with nothing_computes():
        lazy = rates.chunk().kin.project(kin="mother, sons")
        lazy_group = whole.chunk().kin.group({"both": ["mother", "sons"]})
    for network in (rates.kin.project(kin=["mother", "sons"]), lazy):
        assert network.kin_type.values.tolist() == ["parent", "child"]
        for name, alone in (("parent", mother), ("child", sons)):
            assert_close(network.kin.living().sel(kin_type=name), alone.living())
            assert_close(network.kin.deaths().sel(kin_type=name), alone.deaths())
            assert_close(network.kin.at_least_one().sel(kin_type=name), alone.at_least_one())
        with pytest.raises(ValueError, match="lacks 'father'"):
            network.kin.group({"men": ["father", "sons"]})
    for both in (lazy.kin.group("all"), lazy_group, whole.kin.group({"both": "mother,sons"})):
        assert_close(both.kin.living().squeeze("kin_type"), mother.living() + sons.living())
        assert_close(
            1 - both.kin.at_least_one().squeeze("kin_type"), (1 - mother.living()) * (1 - sons.at_least_one())
        )
    assert_close(
        rates.kin.project(kin="mother,father").kin_count.squeeze(), whole.kin_count.sel(kin_type="parent")
    )
    assert_close(
        whole.kin.sandwich({"mother": None, "sons": None}).overlap,
        lazy.kin.sandwich({"parent": None, "child": None}).overlap,
    )
    with pytest.raises(ValueError, match="count twice"):
        whole.kin.group({"both": ["mother", "parent"]})


@pytest.mark.parametrize("projected", ["mother,sons", "parent,child"])
def test_a_list_means_the_same_in_the_shell(projected, tmp_path, capsys):
    random_rates().kin.project(kin=projected, focal_age=3).kin.to_netcdf(tmp_path / "kin.nc")
    flags = "--kin mother,sons --group all --analysis at-least-one"
    assert main(["table", str(tmp_path / "kin.nc"), *flags.split()]) == 0
    with kinxr.open_network(tmp_path / "kin.nc") as network:
        expected = network.kin.group({"all": "mother,sons"}).kin.at_least_one().item()
    assert float(capsys.readouterr().out.split(",")[-1]) == pytest.approx(expected)

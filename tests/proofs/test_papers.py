"""The verdicts on the papers' models."""

import numpy as np
import pytest

DIFFUSING = ["forest-industry", "two-predators", "two-prey", "two-prey-two-predators"]
CROSSING = ["cross-diffusion-predation", "cross-diffusion-competition"]


def interval_modes(length):
    return [(n * np.pi / length) ** 2 for n in range(40)]


@pytest.mark.parametrize(
    "name", ["crowding", "grassland", *DIFFUSING, *CROSSING, "two-patches", "two-patches-linear"]
)
def test_the_coexistence_state_is_globally_stable(proved, name):
    result = proved(name)
    assert result.coexistence.everywhere.verdict == "proved"
    assert result.verdicts.count("disproved") == len(result.states) - 1
    assert result.proofs.bounded.verdict == result.proofs.persistent.verdict == "proved"


@pytest.mark.parametrize("name", DIFFUSING)
def test_it_stays_so_with_diffusion(proved, name):
    assert proved(name).coexistence.with_diffusion.verdict == "proved"


@pytest.mark.parametrize("ra", [0, -2])
def test_a_dependent_or_predating_forest_species_coexists_globally(proved, ra):
    assert proved("forest-industry", ra=ra, r1=0.3).coexistence.everywhere.verdict == "proved"


@pytest.mark.parametrize(
    ("d21", "verdict"),
    [(3, "disproved"), (2.43, "disproved"), (2.423, "undecided"), (1, "undecided")],
)
def test_cross_diffusion_disproves_it_from_the_habitats_own_threshold(proved, d21, verdict):
    # On the whole line patterns begin at 2.421975, and on this interval at 2.424798.
    result = proved("cross-diffusion-predation", waves=interval_modes(20), D21=d21)
    assert result.coexistence.everywhere.verdict == "proved"
    assert result.coexistence.with_diffusion.verdict == verdict


def test_the_whole_line_has_a_growing_mode_sooner(proved):
    claim = proved("cross-diffusion-predation", D21=2.423).coexistence.with_diffusion
    assert claim.verdict == "disproved"


def test_the_weights_for_crowding_are_those_that_cancel(proved):
    terms = proved("crowding").coexistence.everywhere.evidence["steps"][-1]["terms"]
    x, y = (float(term["weight"]) for term in terms)
    assert x / y == pytest.approx(0.4 / 0.5)


def test_the_box_for_crowding_is_the_one_that_comparison_gives(proved):
    # x <= A/E, and then y <= (D x - C)/F.
    assert proved("crowding").proofs.bounded.box == {"x": (0, 10), "y": (0, 72)}


def test_a_weak_predator_dies_out(proved):
    assert proved("mutualist-predation", beta=0.1).at(9, 8, 0).everywhere.verdict == "proved"


@pytest.mark.parametrize("beta", [1.5, 0.5])
def test_the_helped_competitor_excludes_the_other(proved, beta):
    result = proved("mutualist-competition", beta=beta, eta=2)
    assert result.at(2, 1, 0).everywhere.verdict == "proved"
    assert result.proofs.persistent.verdict == "disproved"


@pytest.mark.parametrize(("beta", "eta"), [(3, 2), (2.1, 0.9)])
def test_bistable_competition_has_two_basins_and_no_global_attractor(proved, beta, eta):
    result = proved("mutualist-competition", beta=beta, eta=eta)
    assert set(result.verdicts) == {"disproved"}
    assert sum(each.basin is not None for each in result.proofs.equilibria) == 2


def test_past_the_hopf_point_no_state_attracts_but_all_species_persist(proved):
    result = proved("mutualist-predation", alpha=7)
    assert set(result.verdicts) == {"disproved"}
    assert result.proofs.persistent.verdict == "proved"


@pytest.mark.parametrize("beta", [0.5, 1.5])
def test_weak_competitors_persist(proved, beta):
    assert proved("mutualist-competition", beta=beta, eta=0.5).proofs.persistent.verdict == "proved"


@pytest.mark.parametrize("name", ["grassland-conservation", "forest-industry-conservation"])
def test_an_effort_that_can_turn_negative_leaves_only_a_basin(proved, name):
    result = proved(name)
    assert result.proofs.invariant.verdict == "disproved"
    assert result.proofs.bounded.verdict == result.proofs.persistent.verdict == "undecided"
    assert result.coexistence.everywhere.verdict == "undecided"
    assert result.coexistence.basin is not None


def test_switching_is_bounded_and_has_a_basin(proved):
    result = proved("switching")
    assert result.proofs.bounded.verdict == "proved"
    assert result.coexistence.basin is not None


def test_both_predators_of_farhans_second_table_die_out(proved):
    table = {"k1": 1, "k2": 1.4, "g1": 0.5, "mu1": 1, "mu2": 0.6, "delta1": 0.3, "alpha2": 0.8}
    assert proved("switching", gamma=0.5, **table).at(1, 1.4, 0, 0).everywhere.verdict == "proved"

import pytest
from families import FAMILIES, family, random_case
from random_runs import BAD, verdict

SEEDS = range(30)


# One test a family, so that parallel workers do not each compile them all.
@pytest.mark.slow
@pytest.mark.parametrize("kind", FAMILIES)
def test_random_runs_are_right_or_truly_blow_up(kind):
    verdicts = {seed: verdict(random_case(seed)) for seed in SEEDS if family(seed) is kind}
    assert not {seed: found for seed, found in verdicts.items() if found[0] in BAD}

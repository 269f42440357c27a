import judge
import oracle
import product
import pytest
from published import GALLERY

pytestmark = pytest.mark.unoptimised

QUICK = "fisher", "kendall", "monod"


@pytest.mark.parametrize(
    "name",
    [pytest.param(name, marks=() if name in QUICK else pytest.mark.slow) for name in GALLERY],
)
def test_a_published_model_is_right_with_default_settings(name):
    case = GALLERY[name]
    frames, _ = product.simulate(case)
    assert not judge.faults(judge.measure(case, frames, oracle.solve(case))), case.source

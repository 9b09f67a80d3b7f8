import pytest
from scipy import special

from umlmc.numerics.student import half_width


@pytest.mark.parametrize("freedom", [1, 1.5, 3, 7.3, 31, 200, 999, 1000, 1e7])
@pytest.mark.parametrize("level", [0.01, 0.5, 0.95, 0.999, 1 - 1e-6])
def test_it_equals_scipys(freedom, level):
    exact = -special.stdtrit(freedom, (1 - level) / 2)
    assert half_width(freedom, level) == pytest.approx(exact, rel=1e-8)

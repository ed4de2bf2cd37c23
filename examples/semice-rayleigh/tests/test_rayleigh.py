import pytest
from semice_rayleigh import Rayleigh

from semice.testing import check_law


@pytest.mark.parametrize("scale", [1e-3, 1.0, 1e6])
def test_the_law_is_sound(scale):
    check_law(Rayleigh(scale))

import numpy as np
import pytest

from pymc_bel._utils import errors


def test_a_warning_points_past_other_packages_at_the_users_line():
    inside = {"np": np, "warn": errors.warn}
    source = "def entry():\n    np.errstate(all='ignore')(warn)('Look here')"
    exec(compile(source, errors.__file__, "exec"), inside)
    with pytest.warns(errors.BELWarning, match="Look here") as caught:
        inside["entry"]()
    assert caught[0].filename == __file__

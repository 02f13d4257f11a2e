import pytest

from workflows import InputError
from workflows.studies import study


def test_a_misspelt_study_or_a_needless_option_is_named():
    with pytest.raises(InputError, match='did you mean "lorenz"'):
        study("lorentz")
    with pytest.raises(InputError, match="no use for --data"):
        study("filters", data="record.csv")

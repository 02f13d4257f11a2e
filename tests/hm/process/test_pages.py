import re
from pathlib import Path

PAGES = Path(__file__).parents[3] / "docs" / "process"


def test_the_examples_of_models_and_filters_run_and_meet_their_assertions(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = "".join((PAGES / page).read_text() for page in ("models.md", "filters.md"))
    exec("\n".join(re.findall(r"```python\n(.*?)```", text, re.DOTALL)), {})
    assert (tmp_path / "tank.png").stat().st_size

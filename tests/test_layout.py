import re
from pathlib import Path

import pytest

import bayesrain

PACKAGE = Path(bayesrain.__file__).parent
FAMILIES = {"storms", "radar", "fronts", "areas"}
FORBIDDEN = {
    "io": {"cli", "report", "design", "inference", "cells", *FAMILIES},
    "cells": {"cli", "report", "design", "inference", *FAMILIES},
    "inference": {"cli", "report", "design", "cells", *FAMILIES},
    "design": {"cli", "report", *FAMILIES} - {"storms"},
    "reconstruction": {"cli", "report", *FAMILIES} - {"storms"},
    "report": {"cli"},
    **{family: {"cli", "report", "design", *FAMILIES} - {family} for family in FAMILIES},
}


@pytest.mark.parametrize("folder", sorted(FORBIDDEN))
def test_imports_point_one_way(folder):
    sources = "".join(path.read_text(encoding="utf-8") for path in (PACKAGE / folder).rglob("*.py"))
    imported = set(re.findall(r"(?:from|import) bayesrain\.(\w+)", sources))
    assert imported
    assert not imported & FORBIDDEN[folder]
    assert "reconstruction" not in imported or folder in {"reconstruction", "report"}


def test_every_public_name_exists():
    assert all(getattr(bayesrain, name).__doc__ for name in bayesrain.__all__)

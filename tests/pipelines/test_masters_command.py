"""`ibpbridge masters` says what its symmetries assume."""

import json

import pytest
from click.testing import CliRunner
from references import reference

from ibpbridge.pipelines.command_line import ibpbridge


@pytest.mark.parametrize(("flags", "told"), [([], True), (["--no-symmetries"], False)])
def test_an_unstated_i0_is_noted(tmp_path, flags, told):
    path = tmp_path / "job.yaml"
    path.write_text(json.dumps(reference("hqet-propagator")["job"]))
    done = CliRunner().invoke(ibpbridge, ["masters", str(path), "--engine", "flint", *flags])
    assert done.exit_code == 0
    assert ("Note: a symmetry in use takes +i0" in done.output) == told

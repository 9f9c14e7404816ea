import json

import pytest


@pytest.fixture
def analyze(cli, tmp_path):
    """Runs `distsim analyze` on a file with this text or these bytes, and reads its JSON."""

    def analyze(data, *arguments):
        (tmp_path / "d.csv").write_bytes(data.encode() if isinstance(data, str) else data)
        done = cli("analyze", "d.csv", "--json", *arguments)
        done.json = json.loads(done.out) if done.out else None
        if done.json:
            done.estimates = {row["metric"]: row["estimate"] for row in done.json["summary"]}
            done.notes = " ".join(done.json["notes"])
        return done

    return analyze

"""Results, exports and reports on a real S3 server, with keys that are limited to a prefix."""

import re
from dataclasses import replace

import pytest

import rsc_spark as rsc
from tests.support.cases import PAPER_RULES, rule_list
from tests.support.processes import SHOP
from tests.support.results import result_of
from tests.support.s3 import READ, SECRET
from tests.support.services import free_addresses

pytestmark = pytest.mark.cluster
LOCAL = ("--engine", "local")


def test_a_team_with_one_prefix_can_run_every_command(s3, cli):
    team = s3.limited_to("teams/a")
    out = team.uri("teams/a/new/out")
    expected = cli("mine", *SHOP, "-o", "out")[1]
    assert cli("mine", *SHOP, "-o", out, "--top-k", 3, *LOCAL)[0] == 0
    code, _, err = cli("mine", *SHOP, "-o", out, "--overwrite", *LOCAL)
    assert (code, f"Wrote 33 rules to s3://{s3.name}/teams/a/new/out?" in err, SECRET in err) == (0, True, False)
    assert cli("show", out, *LOCAL)[:2] == (0, expected)
    assert cli("evaluate", out, SHOP[0], "-o", team.uri("teams/a/measured"), *LOCAL)[0] == 0
    assert cli("generate", "--sequences", 5, "-o", team.uri("teams/a/data/events.csv"))[0] == 0
    for top in (2, 5):
        assert cli("export", out, team.uri("teams/a/rules.csv", "s3a"), "-n", top, *LOCAL)[0] == 0
        assert cli("report", out, "-o", team.uri("teams/a/pages/rules.html"), "-n", top, *LOCAL)[0] == 0
        assert s3.read("teams/a/rules.csv").count(b"\n") == 1 + top
        assert f"best {top}".encode() in s3.read("teams/a/pages/rules.html")
    assert "is not a report" in cli("report", out, "-o", team.uri("teams/a/rules.csv"), *LOCAL)[2]
    assert "is inside" in cli("export", out, team.uri("teams/a/new/out/rules.csv"), *LOCAL)[2]
    assert [path for path in s3.paths() if "writing" in path] == []


def test_rights_under_the_output_and_its_staging_folder_suffice(s3, cli):
    out = s3.limited_to("teams/a/out", "teams/a/.out.writing").uri("teams/a/out")
    assert cli("mine", *SHOP, "-o", out, *LOCAL)[0] == 0
    assert "already exists" in cli("mine", *SHOP, "-o", out, *LOCAL)[2]
    result_of().write(out, overwrite=True)
    assert rule_list(rsc.load(out)) == PAPER_RULES
    assert len([path for path in s3.paths() if path.endswith((".json", ".parquet"))]) == 2


def test_a_reader_needs_rights_only_under_the_result(s3):
    result_of().write(s3.uri("teams/a/out"))
    reader = s3.limited_to("teams/a/out", actions=READ)
    assert rule_list(rsc.load(reader.uri("teams/a/out"))) == PAPER_RULES


def test_keys_that_cannot_delete_keep_the_earlier_result(s3, cli):
    result_of().write(s3.uri("teams/a/out"))
    out = s3.limited_to("teams/a", actions=(*READ, "s3:PutObject")).uri("teams/a/out")
    code, _, err = cli("mine", *SHOP, "-o", out, "--overwrite", *LOCAL)
    assert (code, "denied access" in err, rule_list(rsc.load(out))) == (2, True, PAPER_RULES)


def test_a_file_that_the_keys_cannot_read_is_not_taken_for_absent(s3):
    rsc.report(result_of(), s3.uri("teams/a/rules.html"))
    blind = s3.limited_to("teams/a", actions=("s3:PutObject",))
    with pytest.raises(rsc.InputError, match="denied access to teams/a/rules.html"):
        rsc.report(result_of(), blind.uri("teams/a/rules.html"))


FAULTS = {
    "denied access to teams/a/.*inside the prefix": lambda s3: s3.limited_to("teams/b"),
    "no such bucket": lambda s3: replace(s3, name="no-such-bucket"),
    "does not know the access key": lambda s3: replace(s3, key="nobody"),
    "secret key does not belong": lambda s3: replace(s3, secret=f"not-{SECRET}"),
    "did not answer": lambda s3: replace(s3, endpoint=free_addresses(1)[0]),
}


@pytest.mark.parametrize("cause", FAULTS)
def test_each_fault_gets_one_line_with_its_cause(s3, cli, cause):
    result_of().write("out")
    out, file = (FAULTS[cause](s3).uri(f"teams/a/{name}") for name in ("out", "rules.csv"))
    for call in (result_of().write, rsc.load):
        with pytest.raises(rsc.InputError, match=cause):
            call(out)
    for command in (("mine", *SHOP, "-o", out), ("show", out), ("export", "out", file), ("report", "out", "-o", file)):
        code, _, err = cli(*command, *LOCAL)
        assert (code, err.count("\n"), "AWS Error" in err, SECRET in err) == (2, 1, False, False)
        assert re.match(f"Error: Cannot use s3://.*{cause}", err)

"""Input scripts: their syntax, variables, files, and the commands that are skipped or refused."""

import re
from pathlib import Path

import pytest

import jaxdih
from tests.support.inputs import DATA, START, T12, read_script, refused, run_lammps, warned, write

HELIX = "dihedral_style helix\ndihedral_coeff 1 1 0 0\n"


def coefficient(words, before=""):
    """Return the first coefficient of a line that starts with `words`."""
    return jaxdih.parse(f"dihedral_style helix\n{before}\ndihedral_coeff 1 {words} 0 0").a[0]


# Each leaves a number in the place of a coefficient: (lines before, its words, its value).
SUBSTITUTIONS = [
    ("", "2&\n0", 20),
    ("", "2&  \n0", 20),
    ("", "'2.5'", 2.5),
    ("", '"""2.5"""', 2.5),
    ("variable k index 3 4\nvariable k index 5", "$k", 3),
    ("variable k string 3\nvariable k string 5", "${k}1", 51),
    ("variable k index 3\nvariable k delete\nvariable k equal 4", "$k", 4),
    ("variable k loop 9", "$k", 1),
    ("variable k loop 3 10 pad", "1$k", 103),
    ("variable k loop 100 pad", "1$k", 1001),
    ("variable a equal 1\nvariable k equal v_a\nvariable a equal 2", "$k", 2),
    ("variable a equal 1\nvariable k equal $a\nvariable a equal 2", "$k", 1),
    ("variable k equal 1\nvariable k equal $k+1", "$k", 2),
    ("variable a equal 7\nvariable k string '${a}'", "$k", 7),
    ("variable k equal 1 + 2", "$k", 3),
    ("variable k equal 1/3", "$k", 0.333333333333333),
    ("variable k equal 1/3", "$(v_k)", 0.333333333333333),
    ("variable a equal 1/3\nvariable k format a %.2f", "$k", 0.33),
    ("", "$(1/3)", 1 / 3),
    ("", "$(1/3:%.3f)", 0.333),
    ("", "$(-2^2)", 4),
    ("", "$(2^3^2)", 64),
    ("", "$(2*-3^2)", 18),
    ("", "$(1+2*3-8/4/2)", 6),
    ("", "$(-7%4)", -3),
    ("", "$(log(1000)+ln(exp(2)))", 5),
    ("", "$(atan2(1,1)*4/PI)", 1),
    ("", "$(round(-2.5)+10*round(2.5)+sign(0))", 29),
    ("", "$(ternary(1<2==1,5,6)+(1||0&&0)+(1|^1)+!0)", 7),
    (
        "variable m index b\nif '$m == a' then 'variable k equal 1' else 'variable k equal 2'",
        "$k",
        2,
    ),
    ("if '1 > 2' then 'variable k equal 1' elif '-1 < 0' 'variable k equal 3' else quit", "$k", 3),
    ("variable k equal 1\n# a comment that goes on &\nvariable k equal 2", "$k", 1),
    ("variable k equal 1#2", "$k", 1),
    ('variable k equal 1\nprint """\nvariable k equal 2 # text\n"""', "$k", 1),
]


@pytest.mark.parametrize(("before", "words", "value"), SUBSTITUTIONS)
def test_syntax_and_variables(before, words, value):
    assert coefficient(words, before) == pytest.approx(value, rel=3e-16, abs=0)


@pytest.mark.lammps
def test_lammps_gives_the_same_values():
    forget = "".join(f"variable {name} delete\n" for name in "akm")
    script = "".join(
        f"{forget}{before}\nvariable out string {words}\nprint 'VALUE ${{out}}'\n"
        for before, words, _ in SUBSTITUTIONS
    )
    printed = map(float, re.findall(r"^VALUE (\S+)", run_lammps(script), re.MULTILINE))
    assert list(printed) == pytest.approx([case[2] for case in SUBSTITUTIONS], rel=3e-16, abs=0)


def test_a_value_may_be_several_words_or_a_command():
    text = (
        "variable c string dihedral_coeff\nvariable k string '1 2 3'\ndihedral_style helix\n$c 1 $k"
    )
    assert jaxdih.parse(text).c == 3


def test_look_alikes_become_ascii_with_a_warning_except_in_comments():
    with warned("line 3", "look like ASCII"):
        assert coefficient("\u22122.5") == -2.5
    assert coefficient("1", "# \u2212180\u00b0, it\u2019s \u201cfine\u201d") == 1


@pytest.mark.parametrize(
    ("before", "words", "message"),
    [
        ("", "${k}", "'k' is not defined"),
        ("variable k equal 1", "'$k'", "A is '$k'"),
        ("", "${k", "incomplete"),
        ("", "$(1+2", "incomplete"),
        ("", "'1", "never closed"),
        ("", '"""1', "never closed"),
        ("", "'1'2", "closing quote"),
        ("", "1 & # no continuation\n", "takes 3 value(s)"),
        ("", "$(1/0)", "no finite value"),
        ("", "$(sqrt(-1))", "no finite value"),
        ("", "$(10^400)", "no finite value"),
        ("", "$(2**3)", "a value is missing"),
        ("", "$(1 2)", "in place of '2'"),
        ("", "$(1:%s)", "the format is"),
        ("", "$(__import__(os))", "does not implement '__import__'"),
        ("", "$(" + "(" * 5000 + "1" + ")" * 5001, "nests more than"),
        ("variable k equal lx/2", "$k", "does not implement 'lx'"),
        ("variable k atom x", "$k", "cannot evaluate a atom variable"),
        ("variable a equal vol\nvariable k equal 2*$a", "$k", "does not implement 'vol'"),
        ("variable k equal v_k", "$k", "remove the cycle"),
        ("variable k index '$k'", "$k", "refers to itself"),
        ("variable k format k %g", "$k", "remove the cycle"),
        ("variable k index 1\nvariable k equal 2", "$k", "already has the style index"),
        ("if '$(atoms) > 1' then 'dihedral_style opls'", "1", "does not implement 'atoms'"),
        ("if yes then quit", "1", "neither true nor false"),
    ],
    ids=lambda value: value[:30],
)
def test_bad_syntax(before, words, message):
    with refused("line", message):
        coefficient(words, before)


def test_variables_that_multiply_end_quickly():
    doubling = "".join(f"variable v{i + 1} equal v_v{i}+v_v{i}\n" for i in range(20))
    assert coefficient("${v20}", "variable v0 equal 1\n" + doubling) == 2**20
    with refused("limits"):
        coefficient("$k", "variable k string ab\n" + "variable k string $k$k\n" * 60)


def test_variables_can_be_passed_in():
    script = START + "variable k index 1\ndihedral_style helix\ndihedral_coeff 1 $k 0 0"
    assert read_script(script, variables={"k": 2.5}).potential.a == 2.5


def test_commands_that_cannot_matter_are_skipped_unevaluated():
    system = read_script(f"""{START}
        variable edge equal bound(all,xmax)-0.5
        variable inner equal ${{edge}}-2
        region r block ${{inner}} INF INF INF INF INF
        set group all charge ${{edge}} mol 1
        fix 1 all nvt temp $T $T 100
        if "$(temp) > 300" then "print 'hot'" else "fix 2 all nve"
        delete_bonds all bond 1
        reset_atoms mol all
        change_box all triclinic
        {HELIX}
        minimize 0 0 1 1
        replicate 2 2 2
        dihedral_coeff 1 9 0 0
    """)
    assert system.potential.a == 1
    assert system.units == "real"


@pytest.mark.parametrize(
    "command",
    [
        "delete_atoms group a",
        "delete_bonds all multi",
        "create_bonds single/dihedral 1 1 2 3 4",
        "set atom 1 x 0.5",
        "set group all dihedral 1",
        "replicate 2 2 2",
        "displace_atoms all move 1 0 0",
        "change_box all x scale 2 remap",
        "read_restart a.restart",
        "read_dump a.dump 0 x y z",
        "read_data four.data add append",
        "reset_atoms id",
        "fix 1 all adapt 1 dihedral opls k1 1 v_k",
        "python f invoke",
        "shell cd elsewhere",
        "jump SELF top",
    ],
)
def test_commands_that_change_the_system_are_refused_by_name(command):
    with refused("in.test, line 4", command.split()[0], "write_data"):
        read_script(f"{START}{command}\n{HELIX}")
    with refused("line 4", command.split()[0]):
        read_script(f'{START}if "1 == 1" then "{command}"\n{HELIX}')


def test_a_misspelt_command_is_not_skipped():
    with refused("line 6", "did you mean dihedral_coeff?"):
        read_script(START + HELIX + "dihedral_coef 1 2 0 0")


def test_shell_is_never_run():
    with warned("never runs shell"):
        read_script(START + HELIX + "shell mkdir made")
    assert not Path("made").exists()


@pytest.mark.parametrize(
    ("script", "message"),
    [
        ("read_data four.data", "atomic, cannot hold dihedrals"),
        ("atom_style bond", "no dihedrals with atom_style bond"),
        ("atom_style hybrid bond charge", "no dihedrals with atom_style hybrid"),
        ("atom_style template mols", "molecule files"),
        ("units kcal", "not a unit style"),
        ("boundary p pf p", "each of the three axes"),
        (START + "units metal", "before read_data"),
        (START + "boundary f f f", "before read_data"),
        (HELIX + START, "after read_data"),
        (START + "dihedral_coeff 1 1 0 0", "no style"),
        (START + "dihedral_style helix\nrun 0\ndihedral_coeff 1 1 0 0", "have no coefficients"),
        (START + "dihedral_style helix\ndihedral_coeff 2 1 0 0", "use 1 to 1"),
        (START.replace("four.data", "four.data shift 1 0 0"), "read_data's keywords"),
        (START.replace("four", "five"), "no file 'five.data'"),
        ("units real\nrun 0", "neither read_data nor dihedral_style before in.test, line 2"),
        ("", "neither read_data nor dihedral_style"),
        (T12, "is a table"),
    ],
)
def test_bad_scripts(script, message):
    with refused("in.test", message):
        read_script(script)


def test_dihedrals_without_a_style_have_no_energy():
    for ending in ("", "dihedral_style none"):
        with warned("their energy is 0"):
            system = read_script(START + ending)
        assert isinstance(system.potential, jaxdih.Zero)
        assert len(system.topology) == system.potential.n_types == 1


def test_clear_discards_the_system_but_not_the_variables():
    script = f"variable k equal 5\n{START}{HELIX}clear\natom_style full\nread_data four.data\n"
    system = read_script(script + "dihedral_style opls\ndihedral_coeff * $k 0 0 0")
    assert (system.potential.k[0, 0], system.units) == (5, "lj")


def test_extra_types_need_coefficients_too():
    start = START.replace("four.data", "four.data extra/dihedral/types 2 extra/bond/per/atom 1")
    assert read_script(start + "dihedral_style zero\ndihedral_coeff *").potential.n_types == 3


def test_the_style_option_yields_to_the_script():
    assert read_script(START + "dihedral_coeff 1 4 0 0", style="helix").potential.a == 4
    with warned("sets its own dihedral style"):
        read_script(START + HELIX, style="opls")


def test_paths_resolve_against_the_script_then_the_working_directory():
    write("my run/four.data", DATA)
    write("t.table", T12)
    script = START + "dihedral_style table spline 12\ninclude ${name}"
    write("my run/in.test", script)
    write("my run/ff/plain.in", "dihedral_coeff 1 t.table T")
    assert jaxdih.read_lammps("my run/in.test", variables={"name": "ff/plain.in"}).units == "real"

    write("four.data", DATA.replace("1 0 0\n", "2 0 0\n"))
    system = jaxdih.read_lammps("my run/in.test", variables={"name": "ff/plain.in"})
    assert system.positions[0, 0] == 1


def test_quotes_protect_odd_file_names():
    write("a $b #c.data", DATA)
    assert len(read_script(START.replace("four.data", "'a $b #c.data'") + HELIX).positions) == 4


def test_tables_are_also_found_in_lammps_potentials(monkeypatch):
    monkeypatch.setenv("LAMMPS_POTENTIALS", str(write("potentials/t.table", T12).parent))
    assert jaxdih.parse("dihedral_style table spline 12\ndihedral_coeff 1 gone/t.table T").n_types


def test_includes_nest_but_not_without_end():
    write("sub/1.in", "include sub/2.in")
    write("sub/2.in", "dihedral_style helix\ninclude 3.in")
    write("sub/3.in", "dihedral_coeff 1 7 0 0\nrun 0")
    assert jaxdih.parse("include sub/1.in\ndihedral_coeff 1 8 0 0").a == 7

    write("sub/3.in", "include ./1.in")
    with refused("3.in, line 1", "cycle"):
        jaxdih.parse("include sub/1.in")
    for depth in range(20):
        write(f"{depth}.in", f"include {depth + 1}.in")
    with refused("16 deep"):
        jaxdih.parse("include 0.in")


@pytest.mark.parametrize(
    "command",
    [
        "write_coeff ./made.in",
        "write_data ${name} nocoeff",
        "dihedral_write 1 36 made.in T",
        'print "dihedral_coeff 1 $(lx) 0 0" screen no file made.in',
        "print $(lx) append 'made.in'",
    ],
)
def test_a_stale_copy_of_a_file_that_the_script_writes_is_not_read(command):
    write("made.in", "dihedral_coeff 1 9 0 0")
    script, variables = f"{START}{HELIX}{command}\n", {"name": "made.in"}
    assert read_script(script, variables=variables).potential.a == 1
    with refused("line 7", "made.in is written at in.test, line 6"):
        read_script(script + "include made.in", variables=variables)


def test_variables_must_be_a_mapping():
    with refused("pass a dict"):
        read_script(START + HELIX, variables=["k", 2])

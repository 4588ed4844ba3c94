"""The YAML of every GRC block, as GRC itself reads it, against the Python that it calls."""

import ast
import inspect
import re
import subprocess
import sys
from pathlib import Path

import pmt
import pytest
from gnuradio import gr, otfs_cs
from gnuradio.otfs_cs import dsp
from gnuradio.otfs_cs.blocks.receiver import PORTS
from gnuradio.otfs_cs.testing import run_chain

pytest.importorskip("gnuradio.grc.core.platform")

import companion
from gnuradio.grc.core.utils.extract_docs import docstring_from_make

FOLDER = Path(__file__).resolve().parents[2] / "grc"
GOLDEN = FOLDER.parent / "tests" / "golden"
KEYS = sorted(file.name.removesuffix(".block.yml") for file in FOLDER.glob("*.block.yml"))

# Where a block's **options go.
OPTIONS = {"ompbr_estimator": dsp.Estimator, "dd_equalizer": dsp.Equalizer}
RECEIVER_OPTIONS = {
    "input_rate": 2.4e6,
    "offset_hz": -2e5,
    "swap_iq": True,
    "threads": 3,
    "live": True,
    "patient": True,
    "antennas": 2,
}


@pytest.fixture(scope="module")
def platform():
    return companion.platform()


def dropped(platform, key, **settings):
    """A block as it is after dropping it on an empty canvas and typing in `settings`."""
    canvas = platform.make_flow_graph()
    canvas.options_block.params["generate_options"].set_value("qt_gui")
    for block_key, values in (("variable", {"id": "samp_rate", "value": "1e6"}), (key, settings)):
        block = canvas.new_block(block_key)
        for name, value in {"id": "it", **values}.items():
            block.params[name].set_value(value)
    canvas.rewrite()
    block.validate()
    return block


def complaints(block):
    return [text for part, text in block.iter_error_messages() if not part.is_port]


def evaluated_call(block):
    """The function that a block's generated code calls first, with its arguments."""
    code = block.templates.render("var_make" if block.is_variable else "make")
    call = ast.parse(code).body[0].value

    names = {**block.parent.namespace, "arguments": lambda *args, **kwargs: (args, kwargs)}
    function, call.func = eval(ast.unparse(call.func), names), ast.Name("arguments")
    return function, *eval(ast.unparse(call), names)


@pytest.mark.parametrize("key", KEYS)
def test_a_fresh_block_is_valid_and_has_pythons_defaults(platform, key):
    if "need_qt_gui" in platform.blocks[key].flags:
        pytest.importorskip("PyQt5")
    block = dropped(platform, key)
    assert complaints(block) == []
    assert block.category[0] == "OTFS" and block.category[1:], "it belongs in a task's group"

    function, positional, keywords = evaluated_call(block)
    parameters = {k: it for k, it in inspect.signature(function).parameters.items() if k[0] != "_"}
    given = {**dict(zip(parameters, positional, strict=False)), **keywords}
    if parameters.pop("options", None):
        forwarded = inspect.signature(OPTIONS[function.__name__]).parameters
        optional = {name: it for name, it in forwarded.items() if it.default is not it.empty}
        parameters = optional | parameters
    if function is otfs_cs.receiver:  # It leaves out the options that are at their defaults.
        given |= {name: block.params[name].get_evaluated() for name in RECEIVER_OPTIONS}
    if function is otfs_cs.Paths:  # A gain for each antenna is for estimates, and has no field.
        del parameters["antenna_gain"]
    assert given.keys() == parameters.keys()
    if function is otfs_cs.Paths:
        return  # Python's default is no path at all, which would be a dull start on a canvas
    for name, parameter in parameters.items():
        assert parameter.default is parameter.empty or given[name] == parameter.default, name


@pytest.mark.parametrize("key", KEYS)
def test_a_block_shows_its_grid_pilot_or_link_on_its_face(platform, key):
    for name, field in dropped(platform, key).params.items():
        if re.fullmatch(r"(\w+_)?(grid|pilot|link)", name):
            assert field.hide != "part", name
            # GRC cuts label and value to 27 characters. Of a pilot it shows the name.
            assert "pilot" in name or len(field.name + str(field.get_evaluated())) <= 27


@pytest.mark.parametrize("key", KEYS)
def test_an_assertion_is_a_sentence_and_then_its_whole_condition(platform, key):
    """GRC prints the expression that failed, so write ${ 'A sentence.' and (a or b) }."""
    for expression in platform.blocks[key].asserts:
        tree = ast.parse(expression, mode="eval").body
        assert isinstance(tree, ast.BoolOp) and isinstance(tree.op, ast.And), expression
        assert re.fullmatch(r"[A-Z]\S*( \S+){3,}\.", ast.literal_eval(tree.values[0])), expression


@pytest.mark.parametrize("key", KEYS)
def test_a_wrong_grid_or_link_is_named_first(platform, key):
    for name, field in dropped(platform, key).params.items():
        if name in ("grid", "link") and field.hide == "none" and key != "otfs_cs_link":
            first = complaints(dropped(platform, key, **{name: "5"}))[0]
            assert re.search(f"must be the ID of .*OTFS {name.title()}", first)


@pytest.mark.parametrize("key", KEYS)
def test_a_boolean_is_a_chooser_that_also_takes_an_expression(platform, key):
    for name, field in dropped(platform, key).params.items():
        if field.default in ("True", "False"):
            assert field.dtype == "bool" and set(field.options) == {"True", "False"}, name
            typed = dropped(platform, key, **{name: "samp_rate > 0"})
            assert "samp_rate > 0" in typed.templates.render(
                "var_make" if typed.is_variable else "make"
            )


@pytest.mark.parametrize("key", KEYS)
def test_the_documentation_appears_once(platform, key):
    """GRC appends the docstring of what comes before the first parenthesis of `make`."""
    templates = platform.blocks[key].templates
    assert docstring_from_make(key, templates["imports"], templates["make"]) == {}


@pytest.mark.parametrize("key", KEYS)
def test_the_documentation_says_how_to_use_the_block_and_where_to_read_on(platform, key):
    text, examples = platform.blocks[key].documentation[""], FOLDER.parent.glob("examples/*/*.grc")
    assert re.search("Connect |It is a variable", text)
    assert (FOLDER.parent / re.search(r"^Manual: (\S+)$", text, re.MULTILINE)[1]).is_file()
    having = [it for it in examples if f"id: {key}\n" in it.read_text()]
    named = [FOLDER.parent / it for it in re.findall(r"^Example: (\S+)$", text, re.MULTILINE)]
    assert set(named) <= set(having) and bool(named) == bool(having)


def test_opening_a_flowgraph_or_dropping_a_block_loads_no_kernel():
    files = [*GOLDEN.rglob("*.grc"), *FOLDER.parent.glob("examples/**/*.grc")]
    command = [sys.executable, companion.__file__, *files]
    result = subprocess.run(command, capture_output=True, text=True, timeout=500)
    assert result.stdout.splitlines()[-2:] == ["loaded: []", "then, by a transform: True"], result


def test_the_papers_chain_works_with_every_default(platform):
    names = "pilot_inserter idzt_modulator dd_channel dzt_demodulator ompbr_estimator dd_equalizer"
    calls = [evaluated_call(dropped(platform, f"otfs_cs_{name}")) for name in names.split()]
    chain = [function(*positional, **keywords) for function, positional, keywords in calls]
    sent = otfs_cs.Constellation("qpsk").modulate(dsp.frame.pilots.pseudo_random_bits("data", 1024))
    assert abs(run_chain(sent, *chain).data - sent).max() < 0.05


@pytest.mark.parametrize(
    ("key", "settings", "expected"),
    [
        ("grid", {"delay_bins": "12", "cp_len": "4"}, "Grid(12, 16, 4)"),
        ("pilot", {}, "constant_modulus_pilot(otfs_cs.Grid())"),
        ("pilot", {"kind": "gaussian_pilot", "seed": "3"}, "gaussian_pilot(otfs_cs.Grid(), 3)"),
        ("grid", {"cp_len": "4", "guard": "zp"}, "Grid(cp_len=4, guard='zp')"),
        ("pilot_pattern", {"max_doppler": "2"}, "PilotPattern.impulse(otfs_cs.Grid(), 3, 2)"),
        ("pilot_pattern", {"kind": "rows"}, "PilotPattern.rows(otfs_cs.Grid(), 6)"),
        ("pilot_pattern", {"kind": "superimposed"}, "PilotPattern.superimposed(otfs_cs.Grid())"),
        ("paths", {"delay": "1.5", "doppler": "-2", "gain": "1j"}, "Paths(1.5, -2, 1j)"),
        ("paths", {"kind": "random", "seed": "3"}, "Paths.random(otfs_cs.Grid(), seed=3)"),
        ("link", {}, "Link(pilots='embedded')"),
        ("link", {"pilots": "block"}, "Link(pilots='block')"),
        ("link", {"pilots": "audio", "modulation": "'16qam'"}, "Link.for_audio('16qam')"),
        ("link", {"pilots": "block", "peak_db": "3"}, "Link(pilots='block', peak_db=3)"),
        (
            "link",
            {"peak_db": '"best"', "lead_in_s": "1e-3", "samp_rate": "2e6"},
            "Link(samp_rate=2e6, peak_db='best', lead_in_s=1e-3)",
        ),
        (
            "link",
            {"pilots": "channel", "samp_rate": "2e6", "doppler_rate_hz_s": "1e5", "peak_db": "4"},
            "Link.for_channel(2e6, 5e-6, 1000, doppler_rate_hz_s=1e5, peak_db=4)",
        ),
        ("link", {"pilot_period": "4", "code": "'none'"}, "Link(code='none', pilot_period=4)"),
        ("link", {"pilots": "embedded", "pilot_period": "1"}, "Link(pilots='embedded')"),
        (
            "link",
            {"pilots": "embedded", "embedded_code": "'ldpc-3/4'", "pilot_rows": "20", "sps": "3"},
            "Link(code='ldpc-3/4', sps=3, pilots='embedded', pilot_rows=20)",
        ),
        (
            "link",
            {"pilots": "channel", "samp_rate": "3.84e6", "max_doppler_hz": "3700"},
            "Link.for_channel(3.84e6, 5e-6, 3700)",
        ),
    ],
)
def test_a_variable_is_the_same_on_the_canvas_and_in_the_script(platform, key, settings, expected):
    block = dropped(platform, f"otfs_cs_{key}", **settings)
    function, positional, keywords = evaluated_call(block)
    values = block.parent.namespace["it"], function(*positional, **keywords)
    assert complaints(block) == []
    assert {repr(value) for value in values} == {repr(eval(f"otfs_cs.{expected}"))}


@pytest.mark.parametrize(
    ("key", "settings"),
    [
        ("grid", {"delay_bins": "0"}),
        ("grid", {"cp_len": "17", "guard": "cp"}),
        ("pilot_pattern", {"max_delay": "8"}),
        ("pilot_embedder", {"pattern": "otfs_cs.gaussian_pilot(otfs_cs.Grid())"}),
        ("pilot_inserter", {"pilot": "otfs_cs.PilotPattern.impulse(otfs_cs.Grid())"}),
        ("ompbr_estimator", {"method": "threshold"}),
        (
            "ompbr_estimator",
            {"sent_input": "True", "start_tag": "start", "array": "otfs_cs.LinearArray(2)"},
        ),
        ("dd_equalizer", {"max_paths": "1025"}),
        *(
            (key, settings)
            for key in ("block_synchronizer", "calibrator")
            for settings in (
                {"grid": "otfs_cs.Grid(guard='cp')"},
                {"pilot": "otfs_cs.PilotPattern.impulse(otfs_cs.Grid())"},
            )
        ),
        ("paths", {"delay": "[1]"}),
        ("pilot_inserter", {"pilot_period": "1"}),
        ("pilot_inserter", {"grid": "otfs_cs.Grid(8, 8)"}),
        ("dd_channel", {"noise_voltage": "-1"}),
        ("ompbr_estimator", {"delay_range": "(4, 2)"}),
        ("link", {"pilots": "block", "code": "'ldpc-1/2'"}),
        ("link", {"pilot_period": "2"}),
        ("link", {"pilots": "embedded", "pilot_rows": "250"}),
        ("link", {"pilots": "channel"}),
        ("receiver", {"input_rate": "0"}),
        ("receiver", {"threads": "0"}),
        *(
            (key, settings)
            for key in ("receiver", "stream_receiver")
            for settings in (
                {"antennas": "0"},
                {"antennas": "5"},
                {"antennas": "2", "link": "otfs_cs.Link(pilots='block')"},
            )
        ),
        ("link", {"pilots": "channel", "samp_rate": "2e6", "max_doppler_hz": "1e5"}),
    ],
)
def test_bad_settings_are_flagged_on_the_canvas(platform, key, settings):
    assert complaints(dropped(platform, f"otfs_cs_{key}", **settings))


@pytest.mark.parametrize(
    ("pilots", "own"),
    [
        ("block", {"code", "grid", "pilot_period"}),
        ("embedded", {"embedded_code", "embedded_grid", "pilot_rows"}),
        ("auto", {"embedded_code", "embedded_grid", "pilot_rows", "pilot_period"}),
        ("channel", {"embedded_code", "max_delay_s", "max_doppler_hz", "doppler_rate_hz_s"}),
    ],
)
def test_a_link_shows_only_the_fields_that_apply(platform, pilots, own):
    fields = dropped(platform, "otfs_cs_link", pilots=pilots, samp_rate="2e6").params
    shown = {key for key, it in fields.items() if it.hide != "all" and it.category == "General"}
    shaping = {"sps", "rolloff", "samp_rate", "peak_db", "lead_in_s"}
    assert shown == own | {"id", "pilots", "modulation"} | shaping


@pytest.mark.parametrize(
    ("file", "name", "expected"),
    [
        ("link-v1.grc", "link", "Link(samp_rate=2e6)"),
        ("examples-v1/link_loopback.grc", "link", "Link(samp_rate=2e6)"),
        ("examples-v1/zmq_receive.grc", "link", "Link(samp_rate=2e6)"),
        ("link-v2.grc", "link", "Link.for_channel(2e6, 8e-6, 3000)"),
        (
            "link-v2.grc",
            "by_hand",
            "Link('16qam', 'ldpc-3/4', 2, otfs_cs.Grid(128, 8), pilots='embedded', pilot_rows=24)",
        ),
    ],
)
def test_a_saved_flowgraph_keeps_its_link(platform, file, name, expected):
    canvas = platform.make_flow_graph(str(GOLDEN / file))
    canvas.rewrite()
    function, positional, keywords = evaluated_call(canvas.get_block(name))
    assert function(*positional, **keywords) == eval(f"otfs_cs.{expected}")


@pytest.mark.parametrize("later", [{}, {"pilots": "block"}], ids=["0.1.0", "0.2.0"])
@pytest.mark.parametrize("grid", ["otfs_cs.Link().grid", "otfs_cs.Grid(64, 16)"])
def test_a_link_that_grc_saved_in_format_1_stays_so(platform, grid, later):
    """GRC writes every field, unlike the authors of the released examples."""
    block = dropped(platform, "otfs_cs_link")
    block.import_data("it", {}, {"code": '"conv"', "grid": grid, "pilot_period": "8", **later})
    block.parent.rewrite()
    block.validate()
    function, positional, keywords = evaluated_call(block)
    shape = otfs_cs.Grid(32, 16) if "Link" in grid else eval(grid)
    expected = otfs_cs.Link("qpsk", "conv", 2, shape, 8, pilots="block")
    assert complaints(block) == []
    assert function(*positional, **keywords) == block.parent.namespace["it"] == expected


@pytest.mark.parametrize(
    ("key", "settings", "ports"),
    [
        ("dd_channel", {"paths": "otfs_cs.Paths(0, 0, 1, 30)"}, (1, 3)),
        ("multipath_channel", {}, (1, 3)),
        ("multipath_channel", {"source": "explicit"}, (1, 3)),
        ("multipath_channel", {"source": "explicit", "angles_deg": "[10, -20]"}, (1, 3)),
        ("block_synchronizer", {}, (3, 3)),
        ("ompbr_estimator", {"sent_input": "True"}, (4, 3)),
        ("dd_equalizer", {}, (3, 2)),
    ],
)
def test_an_array_gives_a_port_for_each_antenna(platform, key, settings, ports):
    block = dropped(platform, f"otfs_cs_{key}", array="otfs_cs.LinearArray(3)", **settings)
    assert complaints(block) == []
    function, positional, keywords = evaluated_call(block)
    made = function(*positional, **keywords)
    sides = (block.sinks, made.input_signature()), (block.sources, made.output_signature())
    for count, (drawn, signature) in zip(ports, sides, strict=True):
        assert [it.key for it in drawn if it.domain == "stream"] == list(map(str, range(count)))
        assert signature.max_streams() == count
    for callback in block.templates.render("callbacks"):
        eval(f"made.{callback}", {**block.parent.namespace, "made": made})


def test_the_receiver_passes_its_options_on(platform):
    settings = {name: repr(value) for name, value in RECEIVER_OPTIONS.items()}
    block = dropped(platform, "otfs_cs_receiver", **settings)
    assert complaints(block) == []
    assert evaluated_call(block)[2] == {"paths": True, **RECEIVER_OPTIONS}


def test_the_scope_takes_a_link_and_says_so(platform):
    block = dropped(platform, "otfs_cs_dd_scope", grid="otfs_cs.Link(pilots='embedded')")
    assert complaints(block) == []
    field = block.params["grid"]
    assert f"{field.name}: {field.get_evaluated()}" == "Link: qpsk ldpc-1/2 256×4"
    streamed = dropped(platform, "otfs_cs_dd_scope", grid="otfs_cs.Link()", source="stream")
    assert "A Link goes with" in complaints(streamed)[0]


@pytest.mark.parametrize("key", KEYS)
def test_a_block_has_the_message_ports_and_setters_of_its_python(platform, key):
    block = dropped(platform, key)
    if block.is_variable or "need_qt_gui" in block.flags:
        assert not block.sources
        return
    function, positional, keywords = evaluated_call(block)
    made = function(*positional, **keywords)
    offered = pmt.to_python(made.to_basic_block().message_ports_out()) or []
    if function is otfs_cs.stream_receiver:  # GNU Radio does not list a hierarchical block's.
        offered = PORTS
    assert {port.key for port in block.sources if port.domain == "message"} == set(offered)
    called = {text.partition("(")[0] for text in block.templates.render("callbacks")}
    ours = [base for base in function.__mro__ if "otfs_cs" in base.__module__]
    setters = {name for base in ours for name in vars(base) if name.startswith("set_")}
    assert called == setters - set(dir(gr.block))


def test_a_released_flowgraph_makes_its_receiver_as_it_did(platform):
    canvas = platform.make_flow_graph(str(GOLDEN / "examples-v1/link_loopback.grc"))
    canvas.rewrite()
    (block,) = (it for it in canvas.blocks if it.key == "otfs_cs_receiver")
    assert block.templates.render("make") == "otfs_cs.receiver(link, paths=True)"


@pytest.mark.parametrize("key", ["ompbr_estimator", "dd_equalizer"])
def test_an_array_goes_with_any_guard_and_pattern_on_the_canvas(platform, key):
    grid = "otfs_cs.Grid(guard='cp')"
    settings = {"grid": grid, "pilot": f"otfs_cs.PilotPattern.rows({grid}, 8)"}
    block = dropped(platform, f"otfs_cs_{key}", array="otfs_cs.LinearArray(2)", **settings)
    assert not complaints(block)

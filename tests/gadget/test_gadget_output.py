"""Gadget's own output, in the forms that version 2.3.11 writes."""

import pytest

import assess
from assess.io.gadget import read_gadget_output

HEAD = "; Gadget version 2.3.11 running on ship Fri Dec 25 10:26:42 2026\n"
SCORES = f"""{HEAD}; Listing of the switches used in the current Gadget run
linf\timmgrower\tmatgrower\t
k\timmgrower\t
;
; Listing of the likelihood components used in the current Gadget run
;
; Component\tType\tWeight
lengths\t3\t10
understocking\t2\t1e-09
;
; Listing of the output from the likelihood components for the current Gadget run
;
0\t     91.45   0.158609 \t\t  0.5181        0 \t\t   5.18123456789012
50\t     95.5   0.15 \t\t  0.4012    1e+04 \t\t   4.01201
100\t     99.5   0.15 \t\t  nan        0 \t\t   nan
150\t     97.5   0.15 \t\t  0.4512        0 \t\t   4."""
PARAMETERS = f"""{HEAD}; Hooke & Jeeves algorithm ran for 4508 function evaluations
; and stopped when the likelihood value was 11292.374
; BFGS algorithm ran for 80 function evaluations
; and stopped when the likelihood value was 11292.333
; -- data --
switch\tvalue\t\tlower\tupper\toptimise
linf\t       91.45\t   22.86    365.8        1
"""


def test_the_best_whole_line_is_read_unless_another_has_the_models_parameters(tmp_path):
    (tmp_path / "lik.out").write_text(SCORES)
    (tmp_path / "params.final").write_text(PARAMETERS)
    best = read_gadget_output(tmp_path)
    assert (best.file.name, best.objective, best.digits) == ("lik.out", 4.01201, 4)
    assert best.scores == {"lengths": 0.4012, "understocking": 1e4}
    assert (best.parameters, best.weights) == ({"linf": 95.5, "k": 0.15}, {"lengths": 10, "understocking": 1e-9})
    assert read_gadget_output(tmp_path, {"Linf": 91.45, "k": 0.1586093}).scores["lengths"] == 0.5181


def test_a_parameter_file_gives_its_last_objective_and_other_files_nothing(tmp_path):
    (tmp_path / "stock.print").write_text(f"{HEAD}; Output file for the following stocks imm\n2000 1 1 4\n")
    (tmp_path / "image").write_bytes(bytes(range(256)))
    assert read_gadget_output(tmp_path) is None
    (tmp_path / "params.out").write_text(PARAMETERS)
    found = read_gadget_output(tmp_path)
    assert (found.scores, found.objective, found.parameters) == ({}, 11292.333, {"linf": 91.45})


def test_the_anchovys_final_scores_are_found_and_are_ours(shared):
    folder = shared / "gadget/anchovy"
    found, model = read_gadget_output(folder), assess.load(folder / "WGTS/main.final", folder / "WGTS/params.final")
    assert found.file.name == "lik.final"
    assert found.scores == pytest.approx(model.problem.scores(model.start), rel=10.0 ** (1 - found.digits))

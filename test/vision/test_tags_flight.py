from dataclasses import replace

import numpy as np

from vtol_obsctl import load_config
from vtol_obsctl.formats.shipped import find_config
from vtol_obsctl.sim.flight import fly
from vtol_obsctl.sim.scenarios import make_scenario


def test_it_takes_off_flies_the_eight_and_lands_on_rendered_images_and_names_a_moved_tag():
    scenario = make_scenario("tags", load_config(find_config(None)).updated({"simulation.flaws.scale": 0.0}))
    # The camera keeps rendering the scenario's floor; only the map that the vehicle believes is wrong.
    believed = {i: p + np.array((0.15, 0.0, 0.0)) * (i // 4 == 58) for i, p in scenario.landmarks.items()}
    flight = fly(replace(scenario, landmarks=believed))
    assert flight.outcome == "landed"
    assert flight.metrics["tracking_rms_m"] < 0.1
    assert {reason for _, reason in flight.drops if "disagrees" in reason} == {
        "tag 58 disagrees with the map"
    }

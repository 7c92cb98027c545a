import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from vtol_obsctl import Config, InputError
from vtol_obsctl.formats.landmarks import configured_landmarks, dump_landmarks, dump_tags, load_landmarks
from vtol_obsctl.vision.tag_landmarks import tag_frame, tag_landmarks, tags_of


@pytest.fixture
def load(tmp_path):
    def load(text, name="map.txt", encoding="utf-8"):
        (tmp_path / name).write_bytes(text.encode(encoding))
        return {i: point.round(6).tolist() for i, point in load_landmarks(tmp_path / name).items()}

    return load


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("id,x,y,z\n3,1.5,2,0\n7,0,0,-1\n", "utf-8"),
        ("3,1.5,2,0\n7,0,0,-1", "utf-8-sig"),
        ("Hall survey\r\n\r\nZ;Name;ID;X;Y\r\n0;door;3,0;1,5;2\r\n;;;;\r\n-1;pit;7;0;0\r\n", "utf-16"),
        ("id,x (mm),y [cm],z (m)\n3,1500,200,0\n7,0,0,-1\n", "utf-8"),
    ],
)
def test_points_read_alike_however_they_were_saved(load, text, encoding):
    assert load(text, "map.csv", encoding) == {3: [1.5, 2.0, 0.0], 7: [0.0, 0.0, -1.0]}


def test_clover_corners_run_clockwise_from_the_top_left_and_turn_about_z_then_y_then_x(load):
    tags = load(f"# id length x y z rot_z rot_y rot_x\n1 2 10 20\n2 2 0 0 5 {math.pi / 2} 0 {math.pi / 2}\n")
    assert [tags[i] for i in range(4, 8)] == [[9, 21, 0], [11, 21, 0], [11, 19, 0], [9, 19, 0]]
    assert [tags[i] for i in range(8, 12)] == [[0, -1, 6], [0, 1, 6], [0, 1, 4], [0, -1, 4]]
    assert load("id,size,x,y,z,yaw (deg),roll (deg)\n2,2,0,0,5,90,90\n", "map.csv").items() <= tags.items()


def test_a_bundle_has_apriltags_upright_and_its_defaults(load):
    tags = load("apriltag:\n  tag_bundles: [{name: a, layout: [{id: 1, size: 2, x: 10}]}]", "tags.yaml")
    assert list(tags.values()) == [[11, -1, 0], [9, -1, 0], [9, 1, 0], [11, 1, 0]]


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("map.txt", "# id length x y z rot_z rot_y rot_x\n", "the map is empty"),
        ("map.csv", "id,x,y,z\n", "the map is empty"),
        ("map.json", '{"tags": [], "field": {}}', "the map is empty"),
        ("map.yaml", "standalone_tags: [{id: 1, size: 0.1}]", "standalone tags have no place"),
        ("map.yaml", "tag_bundles: [{layout: []}, {layout: []}]", "2 bundles"),
        ("map.yaml", "tag_bundles: [{layout: [{id: 1}]}]", "entry 1 of the layout has no size"),
        ("map.yaml", "tag_bundles: [{layout: [{id: 1, size: 1, qw: 0}]}]", "quaternion is zero"),
        ("map.yaml", "tag_bundles: [{layout: [{id: 1, size: 1, x: .nan}]}]", "not finite"),
        ("map.yaml", "tag_bundles: [{layout: [{id: 1, size: 1, yaw: 1}]}]", "yaw would be ignored"),
        ("map.yaml", "vehicle: {mass: 1}", "is not a map"),
        ("map.json", '{"tags": [{"ID": 1}]}', "the pose in entry 1"),
        ("map.json", '{"tags": [', "not valid JSON"),
        ("map.csv", "id,x,y,z\n1,0,0,0\n1,1,1,1\n", "line 3: landmark 1 is given twice"),
        ("map.csv", "id,x,y,z\n1.5,0,0,0\n", "line 2: the id 1.5"),
        ("map.csv", "id,x,y\n1,0,0\n", "column named z"),
        ("map.csv", "ID,X,Y,Z,Z-Rotation\n1,593.68,9.68,53.38,120\n", "z-rotation would be ignored"),
        ("map.txt", "1 0.33 0 0\n2 0.33 1 0\n", "may hold points or tags"),
        ("map.txt", "1 0.33 0 0 0 90 0 0\n", "radians"),
        ("map.txt", "1 330 0 0 0 0 0 0\n", "a side of 330"),
    ],
)
def test_a_bad_map_is_refused_with_its_name_and_the_cause(load, name, text, cause):
    with pytest.raises(InputError, match=f"{name}: .*{cause}"):
        load(text, name)


def test_written_maps_load_back(tmp_path):
    rng, landmarks = np.random.default_rng(0), {}
    turns = [*Rotation.from_rotvec(rng.normal(size=(8, 3))), Rotation.from_euler("xy", (0.4, math.pi / 2))]
    for tag, turn in enumerate(turns):
        landmarks |= tag_landmarks(tag, 0.1 + 0.01 * tag, rng.normal(size=3), turn.as_matrix())
    for text, tolerance in ((dump_landmarks(landmarks), 0.0), (dump_tags(tags_of(landmarks)), 1e-6)):
        (tmp_path / "map.csv").write_text(text)
        again = load_landmarks(tmp_path / "map.csv")
        assert again.keys() == landmarks.keys()
        assert max(np.abs(again[i] - landmarks[i]).max() for i in again) <= tolerance


@pytest.mark.parametrize(
    ("name", "count", "tag", "side", "centre", "face"),
    [
        ("map.txt", 4, 2, 0.33, (1, 0, 0), (0, 0, 1)),
        ("office_ceiling.txt", 31, 29, 0.365, (4.2, 1.8, 0), (0, 0, 1)),
        ("tams_bundle_tags.yaml", 40, 250, 0.024, (-0.165, 0.12, 0), (0, 0, 1)),
        ("2024-crescendo.json", 16, 1, 0.1651, (15.079472, 0.245872, 1.355852), (-0.5, math.sqrt(0.75), 0)),
    ],
)
def test_real_maps_load(shared_data, name, count, tag, side, centre, face):
    landmarks = load_landmarks(shared_data / "tag_maps" / name)
    found = tag_frame(tags_of(landmarks)[tag])
    assert len(landmarks) == 4 * count
    assert (found[0], *found[1], *found[2][:, 2]) == pytest.approx((side, *centre, *face), abs=1e-6)


def test_a_field_takes_its_tags_size_from_the_parameters(shared_data):
    path = shared_data / "tag_maps" / "2024-crescendo.json"
    landmarks = configured_landmarks(Config().updated({"landmarks.map": path, "vision.tag_size": 0.1524}))
    assert math.dist(landmarks[4], landmarks[5]) == pytest.approx(0.1524)


def test_the_real_empty_map_is_refused_by_name(shared_data):
    with pytest.raises(InputError, match=r"upstream_empty_tags\.yaml: the map is empty"):
        load_landmarks(shared_data / "tag_maps" / "upstream_empty_tags.yaml")

import numpy as np
import pytest
from scipy.spatial.distance import pdist

from vtol_obsctl import Config
from vtol_obsctl.cli.main import main
from vtol_obsctl.formats.landmarks import load_landmarks
from vtol_obsctl.formats.sheets import arrange
from vtol_obsctl.vision.layout import floor_layout
from vtol_obsctl.vision.tag_landmarks import tags_of
from vtol_obsctl.vision.tracker import TagTracker

PIXELS_PER_METRE = 4000.0


def tags(out, *arguments):
    return main(["tags", "--out", str(out), *map(str, arguments)])


def scanned(path, family):
    """Each page's size, tags and image, as a PDF viewer draws them. Lengths are in metres."""
    pdfium = pytest.importorskip("pypdfium2", reason="pypdfium2 draws the PDF")
    tracker = TagTracker(Config().updated({"vision.family": family, "vision.search_period": 0.0}))
    for page in pdfium.PdfDocument(path):
        size = np.array(page.get_size()) * 0.0254 / 72
        image = page.render(scale=PIXELS_PER_METRE * 0.0254 / 72, grayscale=True).to_numpy().squeeze().copy()
        sample = tracker.track(0.0, image)
        yield size, sample.ids.tolist(), sample.pixels * size / image.shape[::-1], image


@pytest.mark.parametrize(
    ("family", "paper", "size"), [("36h11", "a4", (0.21, 0.297)), ("4x4_50", "Letter", (0.2159, 0.2794))]
)
def test_the_sheets_show_every_tag_of_the_map_at_true_size_and_upright(tmp_path, family, paper, size):
    assert tags(tmp_path, "--grid", "3x1", "--pad", "0.25", "--family", family, "--paper", paper) == 0
    landmarks, found = load_landmarks(tmp_path / "map.csv"), []
    for page_size, ids, corners, image in scanned(tmp_path / "sheets.pdf", family):
        world = np.array([landmarks[i] for i in ids])[:, :2]
        assert page_size == pytest.approx(size, abs=1e-4)
        assert (corners - corners[0]) * (1.0, -1.0) == pytest.approx(world - world[0], abs=3e-4)
        bar = image[-round(0.0106 * PIXELS_PER_METRE), : round(0.114 * PIXELS_PER_METRE)] < 128
        assert bar.sum() / PIXELS_PER_METRE == pytest.approx(0.1, abs=5e-4)
        found += ids
    assert sorted(found) == sorted(landmarks)
    assert len(found) == 4 * (2 + 16)


def test_a_users_map_is_printed_with_its_own_sizes_and_places(tmp_path):
    layout = "[{id: 9, size: 0.05}, {id: 4, size: 0.05, x: 0.09, qz: 0.3}, {id: 7, size: 0.12, qx: 1}]"
    (tmp_path / "bundle.yaml").write_text(f"tag_bundles: [{{layout: {layout}}}]")
    assert tags(tmp_path / "out", "--map", tmp_path / "bundle.yaml") == 0
    landmarks, pages = load_landmarks(tmp_path / "bundle.yaml"), []
    for _, ids, corners, _ in scanned(tmp_path / "out" / "sheets.pdf", "36h11"):
        assert pdist(corners) == pytest.approx(pdist([landmarks[i] for i in ids]), abs=3e-4)
        pages.append([i // 4 for i in ids[::4]])
    assert pages == [[4, 9], [7]]


def test_a_sheet_says_where_it_goes():
    sheet = arrange(tags_of(floor_layout(3, 2, 0.16, 0.5)), "36h11", "a4")[5]
    assert "tag 5: x 0.42, y -0.17, z 0 m" in sheet.caption
    assert "top points along +y, and its face along +z" in sheet.caption


def test_a_corrected_map_is_never_overwritten(tmp_path, capsys):
    arguments = "--grid", "1x1", "--pad", "0"
    assert tags(tmp_path, *arguments) == tags(tmp_path, *arguments) == 0
    (tmp_path / "map.csv").write_text("id,length,x,y\n0,0.16,0.01,0\n")
    assert tags(tmp_path, *arguments) == 2
    assert "map.csv: exists and differs" in capsys.readouterr().err
    (tmp_path / "sheets.pdf").unlink()
    assert tags(tmp_path, "--map", tmp_path / "map.csv") == 0
    assert (tmp_path / "map.csv").read_text() == "id,length,x,y\n0,0.16,0.01,0\n"


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("--size 0.24", "use --paper a3"),
        ("--size 160", "in metres"),
        ("--size nan", "in metres"),
        ("--spacing 0.17", "--spacing"),
        ("--grid 0x3", "--grid"),
        ("--grid 9999x9999", "--grid"),
        ("--pad -1", "--pad"),
        ("--family 16h5", "has tags 0 to 29"),
        ("--map absent.csv", "absent.csv"),
        ("--map absent.csv --pad 0", "cannot go with --map"),
    ],
)
def test_bad_arguments_exit_2_and_write_nothing(tmp_path, capsys, arguments, cause):
    assert tags(tmp_path / "out", *arguments.split()) == 2
    assert cause in capsys.readouterr().err
    assert not (tmp_path / "out").exists()

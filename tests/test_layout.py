"""The package's shape."""

from helpers import ROOT


def test_every_folder_is_small_and_its_face_names_its_modules():
    for face in (ROOT / "src/umlmc").glob("*/**/__init__.py"):
        modules = [path.stem for path in face.parent.glob("*.py") if path != face]
        assert len(modules) <= 12
        assert [
            m for m in modules if m.replace("plot_", "plot_* ").split()[0] not in face.read_text()
        ] == []

import pytest

from governor.base.near_miss import nearest

KNOWN = "resnet152", "resnet50", "vgg19", "yolov8n", "yolov8s"


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("ResNet152", "resnet152"),
        ("RESNET-50", "resnet50"),
        ("resnte152", "resnet152"),
        ("vg19", "vgg19"),
        ("YOLOv8s.engine", "yolov8s"),
        ("alexnet", None),
        ("x", None),
        ("", None),
    ],
)
def test_only_a_name_that_is_close_is_suggested(typed, meant):
    assert nearest(typed, KNOWN) == meant

"""The nine boards, as data. docs/reference/simulator.md lists the values that are assumed rather than sourced."""

from __future__ import annotations

import math
from dataclasses import replace

from governor.model.clocks import Clocks
from governor.sim.boards.spec import BoardSpec, Monitor, PowerMode, Rail, Trip, Zone


def _ladder(first_mhz: float, step_mhz: float, last_mhz: float) -> tuple[float, ...]:
    count = round((last_mhz - first_mhz) / step_mhz) + 1
    return tuple(round(first_mhz + step_mhz * index, 3) for index in range(count))


def _monitor(address: str, voltage_mv: int, step_ma: int, **shares: float) -> Monitor:
    return Monitor(address, tuple(Rail(name, share, voltage_mv, step_ma) for name, share in shares.items()))


def _trips(cooling: str, passive_c: float, hot_c: float, critical_c: float) -> tuple[Trip, ...]:
    return Trip(critical_c, "critical"), Trip(hot_c, "hot"), Trip(passive_c, "passive", cooling)


def orin_zones(release: int) -> tuple[Zone, ...]:
    """The 70 °C trip only raises an alert, though R36 calls it passive. A powered-off block has no reading."""
    names = ("CPU-therm", "GPU-therm", "CV0-therm", "SOC0-therm", "tj-therm")
    cpu, gpu, vision, soc, junction = names if release < 36 else (f"{name.lower()}al" for name in names)
    alert = Trip(70, "active" if release < 36 else "passive", "hot-surface-alert")
    trips = Trip(99, "passive", "cpufreq-cpu0"), Trip(104.5, "critical"), alert
    return (
        Zone(cpu, trips),
        Zone(gpu, (Trip(99, "passive", "devfreq-17000000.gpu"), *trips[1:])),
        Zone(vision, trips, -256 if release < 36 else math.nan),
        Zone(soc, trips),
        Zone(junction, (Trip(35, "active", "pwm-fan"),)),
    )


_PMIC = Zone("PMIC-Die", (Trip(120, "active"),), 100)
# It only makes the memory refresh more often.
_REFRESH_TRIP = Trip(70, "passive", "tegra-dram")
_FAN = Zone("thermal-fan-est", (Trip(51, "active", "pwm-fan"),))
_CARRIER = (
    _monitor("1-0042", 19000, 2, VDD_MUX=0.3, VDD_5V_IO_SYS=0.1, VDD_3V3_SYS=0.1),
    _monitor("1-0043", 3300, 2, VDD_3V3_IO=0.02, VDD_1V8_IO=0.01, VDD_M2_IN=0),
)
_THREE_RAILS = {"VDD_IN": 1, "VDD_CPU_GPU_CV": 0.35, "VDD_SOC": 0.25}
_LOW_CPU_EMC_MHZ = ((102, 68), (204.8, 102), (307.2, 204), (403, 408))
_VOLTA_PASCAL_MHZ = _ladder(114.75, 102, 624.75)

_TX1 = BoardSpec(
    name="tx1",
    model="Jetson-TX1",
    compatible=("nvidia,p2597-0000+p2180-1000", "nvidia,jetson-cv", "nvidia,tegra210"),
    releases=(32, 28),
    emc_mhz=(40.8, 68, 102, 204, 408, 665.6, 800, 1065.6, 1331.2, 1600),
    gpu_mhz=_ladder(76.8, 76.8, 998.4),
    cpu_mhz=(*_ladder(102, 102, 1428), 1555, 1632, 1734),
    gpu_name="57000000.gpu",
    clusters=((0, 1, 2, 3),),
    monitors=(_monitor("1-0040", 19000, 2, VDD_IN=1, VDD_GPU=0.3, VDD_CPU=0.15), *_CARRIER),
    zones=(
        Zone("AO-therm", (Trip(110, "critical"),)),
        Zone("CPU-therm", _trips("cpu-balanced", 97, 100.5, 102)),
        Zone("GPU-therm", _trips("gpu-balanced", 97.5, 101, 102.5)),
        Zone("PLL-therm"),
        _PMIC,
        _FAN,
        Zone("Tboard_tegra", (_REFRESH_TRIP,)),
        Zone("Tdiode_tegra", (Trip(104, "passive", "shutdown_warning"),)),
    ),
    throttle_c=97,
    bpmp=False,
    camera_emc_mhz=800,
    emc3d_ratio=750,
    cpu_emc_mhz=(*_LOW_CPU_EMC_MHZ, (800, 665.6), (1122, 800), (1224, 1056), (1428, 1331.2), (1632, 1600)),
)
_NANO = replace(
    _TX1,
    name="nano",
    model="NVIDIA Jetson Nano Developer Kit",
    compatible=("nvidia,p3449-0000-b00+p3448-0000-b00", "nvidia,jetson-nano", "nvidia,tegra210"),
    releases=(32,),
    emc_mhz=(204, 1600),
    gpu_mhz=_ladder(76.8, 76.8, 921.6),
    cpu_mhz=(102, 204, 307.2, 403.2, 518.4, 614.4, 710.4, 825.6, 921.6, 1036.8, 1132.8, 1224, 1326, 1428, 1479),
    monitors=(_monitor("6-0040", 5000, 8, POM_5V_IN=1, POM_5V_GPU=0.3, POM_5V_CPU=0.15),),
    zones=(*_TX1.zones[:3], Zone("PLL-therm", (_REFRESH_TRIP,)), _PMIC, _FAN),
    power_modes=(PowerMode("MAXN"), PowerMode("5W", Clocks(0, 640, 918), (2, 3))),
    cpu_emc_mhz=(*_LOW_CPU_EMC_MHZ, (710.4, 665.6), (1036.8, 1600)),
)
_TX2 = BoardSpec(
    name="tx2",
    model="quill",
    compatible=("nvidia,quill", "nvidia,p2597-0000+p3310-1000", "nvidia,tegra186"),
    releases=(32, 28),
    emc_mhz=(40.8, 68, 102, 204, 408, 665.6, 800, 1062.4, 1331.2, 1600, 1866),
    gpu_mhz=(*_VOLTA_PASCAL_MHZ, 726.75, 854.25, 930.75, 1032.75, 1122, 1236.75, 1300.5),
    cpu_mhz=_ladder(345.6, 153.6, 2035.2),
    gpu_name="17000000.gp10b",
    clusters=((0, 3, 4, 5), (1, 2)),
    monitors=(
        _monitor("0-0040", 19000, 4, VDD_SYS_GPU=0.3, VDD_SYS_SOC=0.2, VDD_4V0_WIFI=0.02),
        _monitor("0-0041", 19000, 2, VDD_IN=1, VDD_SYS_CPU=0.15, VDD_SYS_DDR=0.2),
        *(monitor._replace(address=f"0{monitor.address[1:]}") for monitor in _CARRIER),
    ),
    zones=(
        Zone("BCPU-therm", _trips("cpu-balanced", 95.5, 99.5, 101)),
        Zone("MCPU-therm", _trips("cpu-balanced", 95.5, 99.5, 101)),
        Zone("GPU-therm", _trips("gpu-balanced", 95.5, 99.5, 101)),
        Zone("PLL-therm"),
        _PMIC,
        _FAN,
    ),
    throttle_c=95.5,
    camera_emc_mhz=800,
    emc3d_ratio=750,
)
_AGX_XAVIER = BoardSpec(
    name="agx-xavier",
    model="Jetson-AGX",
    compatible=("nvidia,galen", "nvidia,jetson-xavier", "nvidia,p2822-0000+p2888-0001", "nvidia,tegra194"),
    releases=(32, 35),
    emc_mhz=(204, 408, 665.6, 800, 1065.6, 1331.2, 1600, 1866, 2133),
    gpu_mhz=(*_VOLTA_PASCAL_MHZ, 675.75, 828.75, 905.25, 1032.75, 1198.5, 1236.75, 1338.75, 1377),
    cpu_mhz=_ladder(115.2, 76.8, 2265.6),
    gpu_name="17000000.gv11b",
    clusters=((0, 1), (2, 3), (4, 5), (6, 7)),
    monitors=(
        _monitor("1-0040", 19000, 8, GPU=0.25, CPU=0.15, SOC=0.2),
        _monitor("1-0041", 5000, 8, CV=0, VDDRQ=0.1, SYS5V=0.3),
    ),
    zones=(
        Zone("CPU-therm", _trips("cpu-balanced", 90, 94, 95.5)),
        Zone("GPU-therm", _trips("gpu-balanced", 92.5, 96.5, 98)),
        Zone("AUX-therm"),
        Zone("AO-therm"),
        _PMIC,
        _FAN,
    ),
    throttle_c=90,
    cpu_floor_mhz=1190.4,
)
_XAVIER_NX = replace(
    _AGX_XAVIER,
    name="xavier-nx",
    model="NVIDIA Jetson Xavier NX Developer Kit",
    compatible=("nvidia,p3509-0000+p3668-0000", "nvidia,tegra194"),
    releases=(35, 32),
    emc_mhz=(204, 665.6, 1600, 1866),
    gpu_mhz=(114.75, 204, 306, 408, 510, 599.25, *_ladder(701.25, 51, 1109.25)),
    cpu_mhz=(*_ladder(115.2, 76.8, 1881.6), 1907.2),
    clusters=((0, 1), (2, 3), (4, 5)),
    monitors=(_monitor("7-0040", 5000, 8, **_THREE_RAILS),),
)
_ORIN_NANO = BoardSpec(
    name="orin-nano",
    model="NVIDIA Orin Nano Developer Kit",
    compatible=("nvidia,p3768-0000+p3767-0005-super", "nvidia,p3767-0005", "nvidia,tegra234"),
    releases=(36, 35, 39),
    emc_mhz=(204, 665.6, 2133, 3199),
    gpu_mhz=_ladder(306, 102, 1020),
    cpu_mhz=_ladder(115.2, 76.8, 1728),
    gpu_name="17000000.gpu",
    clusters=((0, 1, 2, 3), (4, 5)),
    monitors=(_monitor("1-0040", 5000, 8, **_THREE_RAILS),),
    zones=orin_zones(36),
    throttle_c=99,
    power_modes=(PowerMode("MAXN_SUPER"), PowerMode("15W", Clocks(2133, 612, 1497.6))),
    cpu_floor_mhz=729.6,
    bwmgr_halt=True,
    camera_emc_mhz=2133,
    other_devfreq=("15340000.vic", "15480000.nvdec"),
)
_ORIN_NX = replace(
    _ORIN_NANO,
    name="orin-nx",
    model="NVIDIA Jetson Orin NX Engineering Reference Developer Kit Super",
    compatible=("nvidia,p3768-0000+p3767-0000-super", "nvidia,p3767-0000", "nvidia,tegra234"),
    gpu_mhz=(*_ladder(306, 102, 1122), 1173),
    cpu_mhz=(*_ladder(115.2, 76.8, 1958.4), 1984),
    clusters=((0, 1, 2, 3), (4, 5, 6, 7)),
    power_modes=(PowerMode("MAXN_SUPER"),),
)
_AGX_ORIN = replace(
    _ORIN_NANO,
    name="agx-orin",
    model="NVIDIA Jetson AGX Orin Developer Kit",
    compatible=("nvidia,p3737-0000+p3701-0005", "nvidia,p3701-0005", "nvidia,tegra234"),
    gpu_mhz=(*_ladder(306, 102, 1224), 1300.5),
    cpu_mhz=(*_ladder(115.2, 76.8, 2188.8), 2201.6),
    clusters=((0, 1, 2, 3), (4, 5, 6, 7), (8, 9, 10, 11)),
    monitors=(
        _monitor("1-0040", 5000, 20, VDD_GPU_SOC=0.4, VDD_CPU_CV=0.2, VIN_SYS_5V0=0.4),
        _monitor("1-0041", 5000, 20, NC=0, VDDQ_VDD2_1V8AO=0.1),
    ),
    power_modes=(PowerMode("MAXN"),),
)
_THOR_TRIPS = Trip(114.5, "critical"), Trip(109, "passive", "cpufreq-cpu0")
_THOR = replace(
    _ORIN_NANO,
    name="thor",
    model="NVIDIA Jetson AGX Thor Developer Kit",
    compatible=("nvidia,p4071-0000+p3834-0008", "nvidia,p3834-0008", "nvidia,tegra264"),
    releases=(38,),
    emc_mhz=(665.6, 2750, 3200, 4266),
    gpu_mhz=_ladder(54, 9, 1575),
    cpu_mhz=(*_ladder(54, 54, 2592), 2601),
    gpu_name="gpu-gpc-0",
    clusters=tuple((core, core + 1) for core in range(0, 14, 2)),
    monitors=(
        _monitor("2-0040", 12000, 20, VDD_GPU=0.35, VDD_CPU_SOC_MSS=0.35, VIN_SYS_5V0=0.3),
        _monitor("2-0044", 20000, 1, VIN=1)._replace(chip="ina238"),
    ),
    zones=(
        Zone("tj-thermal", (Trip(35, "active", "pwm-fan"),)),
        Zone("cpu-thermal", _THOR_TRIPS),
        Zone("gpu-thermal", (_THOR_TRIPS[0], Trip(109, "passive", "devfreq-gpu-gpc-0")), math.nan),
        Zone("soc012-thermal", _THOR_TRIPS),
    ),
    throttle_c=109,
    power_modes=(PowerMode("MAXN"), PowerMode("120W", Clocks(0, 1386, 0))),
    cpu_floor_mhz=972,
    gpu_floor_mhz=314,
    other_devfreq=("gpu-nvd-0",),
)

BOARDS = {
    spec.name: spec for spec in (_TX1, _NANO, _TX2, _XAVIER_NX, _AGX_XAVIER, _ORIN_NANO, _ORIN_NX, _AGX_ORIN, _THOR)
}
